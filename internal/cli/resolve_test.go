package cli

import (
	"testing"

	"akasup.org/akasup/internal/api"
)

func TestSSIDMeansTheRadiosOwnProfile(t *testing.T) {
	a := &app{Client: &api.Client{State: api.State{
		Links:    []api.Link{{Interface: "wlan0", Wireless: true}, {Interface: "wlan1", Wireless: true}, {Interface: "wlan9"}},
		Networks: []api.Network{{Name: "any", SSID: "X"}, {Name: "unplugged", SSID: "X", Interface: "wlan9"}, {Name: "work", SSID: "X", Interface: "wlan0"}},
	}}}
	for iface, want := range map[string]string{"": "work", "wlan0": "work", "wlan1": "any"} {
		if got := a.resolve("X", settingsFlags{iface: iface}).profile; got != want {
			t.Errorf("on %q: got %q, want %q", iface, got, want)
		}
	}
}
