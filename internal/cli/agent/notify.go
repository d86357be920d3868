package agent

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/godbus/dbus/v5"
)

const notifications = "org.freedesktop.Notifications"

// show sends a notification to the desktop.
func (n notice) show(ctx context.Context, session *dbus.Conn) error {
	ctx, cancel := context.WithTimeout(ctx, 10*time.Second)
	defer cancel()
	server := session.Object(notifications, "/org/freedesktop/Notifications")
	var capabilities []string
	if err := server.CallWithContext(ctx, notifications+".GetCapabilities", 0).Store(&capabilities); err != nil {
		return err
	}
	// A network's words must not become a link or a picture.
	if slices.Contains(capabilities, "body-markup") {
		n.body = markup.Replace(n.body)
	}
	const fresh, defaultTimeout = uint32(0), int32(-1)
	return server.CallWithContext(ctx, notifications+".Notify", 0, "akasup", fresh, "network-error", n.summary, n.body,
		[]string{}, map[string]dbus.Variant{"category": dbus.MakeVariant("network.error")}, defaultTimeout).Err
}

var markup = strings.NewReplacer("&", "&amp;", "<", "&lt;", ">", "&gt;")
