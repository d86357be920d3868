package agent

import (
	"context"

	"github.com/godbus/dbus/v5"

	"akasup.org/akasup/internal/base/watch"
)

const screenSaver = "org.gnome.ScreenSaver"

// followScreenLock keeps locked up to date until the session ends. Behind GNOME's
// lock screen its pinentry shows no dialog, and fails. Others wait behind theirs.
func followScreenLock(ctx context.Context, session *dbus.Conn, locked *watch.Value[bool]) {
	signals := make(chan *dbus.Signal, 8)
	session.Signal(signals)
	_ = session.AddMatchSignal(dbus.WithMatchInterface(screenSaver), dbus.WithMatchMember("ActiveChanged")) // then we just ask
	ask := func() {
		var active bool
		_ = session.Object(screenSaver, "/org/gnome/ScreenSaver").CallWithContext(ctx, screenSaver+".GetActive", dbus.FlagNoAutoStart).Store(&active)
		locked.Store(active)
	}
	ask()
	go func() {
		for range signals {
			ask()
		}
	}()
}
