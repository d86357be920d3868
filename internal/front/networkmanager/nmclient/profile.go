package nmclient

import (
	"context"
	"slices"

	"github.com/godbus/dbus/v5"

	"akasup.org/akasup/internal/api/bus"
)

// A Profile is what NetworkManager calls a connection.
type Profile struct {
	Path        dbus.ObjectPath
	ID          string
	Interface   string // "" for any
	SSID        string // "" on a wire
	SIM         bool
	Autoconnect bool
}

// Profiles reads some profiles. It passes over those that have gone, or that belong to another user.
func (c Client) Profiles(ctx context.Context, paths []dbus.ObjectPath) (profiles []Profile) {
	for _, path := range paths {
		var settings map[string]bus.Values
		if c.call(ctx, path, ifProfile+".GetSettings").Store(&settings) != nil {
			continue
		}
		general := settings["connection"]
		profiles = append(profiles, Profile{
			Path: path, ID: bus.Value[string](general, "id"), Interface: bus.Value[string](general, "interface-name"),
			SSID: string(bus.Value[[]byte](settings["802-11-wireless"], "ssid")),
			SIM:  slices.Contains(bus.Value[[]string](settings["802-1x"], "eap"), "sim"),
			// A default is left out.
			Autoconnect: general["autoconnect"].Value() != false,
		})
	}
	return profiles
}

// AddSIM saves a profile that uses the card, for an SSID or else for a wired interface.
func (c Client) AddSIM(ctx context.Context, id, ssid, wired string) (path dbus.ObjectPath, err error) {
	v := dbus.MakeVariant
	// NetworkManager insists on a PIN. This one never reaches the card.
	settings := map[string]bus.Values{"802-1x": {"eap": v([]string{"sim"}), "pin": v("none")}}
	if ssid == "" {
		settings["connection"] = bus.Values{"id": v(id), "type": v("802-3-ethernet"), "interface-name": v(wired)}
	} else {
		settings["connection"] = bus.Values{"id": v(id), "type": v("802-11-wireless")}
		settings["802-11-wireless"] = bus.Values{"ssid": v([]byte(ssid)), "mode": v("infrastructure")}
		settings["802-11-wireless-security"] = bus.Values{"key-mgmt": v("wpa-eap")}
	}
	err = c.call(ctx, rootPath+"/Settings", ifSettings+".AddConnection", settings).Store(&path)
	return path, err
}

// Delete deletes a profile.
func (c Client) Delete(ctx context.Context, profile dbus.ObjectPath) error {
	return c.call(ctx, profile, ifProfile+".Delete").Err
}
