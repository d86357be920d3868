package cli

import (
	"testing"

	"akasup.org/akasup/internal/api"
	"akasup.org/akasup/internal/base/logline"
)

func TestSSIDsComeBackFromTheirEscapes(t *testing.T) {
	for _, ssid := range []string{"Café", "caf\xe9", "no\u00a0break", "\"👩\u200d💻\"", `Corp\new`, `a\u0041`, `a\x00`, `a\`} {
		shown := logline.Printable(ssid)
		a := &app{Client: &api.Client{State: api.State{Networks: []api.Network{{Name: "air", SSID: shown}}}}}
		for _, got := range []string{
			a.resolve("air", settingsFlags{}).ssid, a.resolve(ssidOf(shown), settingsFlags{}).ssid, ssidOf(ssid),
			best([]api.Sighting{{AccessPoint: api.AccessPoint{SSID: shown, Usable: true}}}, a.Networks),
		} {
			if got != ssid {
				t.Errorf("got %q, want %q", got, ssid)
			}
		}
	}
}
