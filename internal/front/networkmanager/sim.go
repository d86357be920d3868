package networkmanager

import (
	"cmp"
	"context"
	"errors"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"

	"akasup.org/akasup/internal/daemon"
	"akasup.org/akasup/internal/identity"
	"akasup.org/akasup/internal/medium"
)

// isSIM reports whether a profile says to use the card. NetworkManager has no word for AKA or AKA'.
func isSIM(network properties) bool {
	return slices.Contains(strings.Fields(value[string](network, "eap")), "SIM")
}

// cardPatience is how long the card may take to be found. NetworkManager waits 20 s for the call.
const cardPatience = 15 * time.Second

func (f *front) useSIM(l *link) error {
	profile, err := f.profileOf(l)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeoutCause(f.ctx, cardPatience, errors.New("the card did not answer in time"))
	defer cancel()
	// NetworkManager insists on a PIN, so this may be a placeholder, which goes no further.
	if err := f.daemon.NeedCard(ctx, value[[]byte](l.network, "pin")); err != nil {
		return err
	}
	l.epoch, err = f.daemon.Claim(ctx, l.Ifname, &profile)
	return err
}

// profileOf returns the daemon's profile for NetworkManager's: where to join
// comes from that one, and on what terms from ours.
func (f *front) profileOf(l *link) (daemon.Profile, error) {
	ssid := string(value[[]byte](l.network, "ssid"))
	managements := strings.Fields(value[string](l.network, "key_mgmt"))
	switch {
	case l.wireless() && (ssid == "" || !slices.Contains(managements, "WPA-EAP") && !slices.Contains(managements, "WPA-EAP-SHA256")):
		return daemon.Profile{}, errors.New("a SIM on Wi-Fi needs wifi-sec.key-mgmt wpa-eap")
	case !l.wireless() && l.Driver != "wired":
		return daemon.Profile{}, errors.New("a SIM works on Wi-Fi and on a wire, and not with MACsec")
	}

	p, err := f.store.Template()
	if err != nil {
		return p, err
	}
	if ours, ok := f.daemon.ProfileFor(l.Ifname, ssid); ok {
		p = ours
	} else {
		p.Name = cmp.Or(ssid, "NetworkManager")
		p.WiFi = medium.WiFi{SSID: ssid, RoamBelow: medium.DefaultRoamBelow}
	}
	p.Interface = l.Ifname
	if outer := string(value[[]byte](l.network, "anonymous_identity")); identity.Valid(outer) {
		p.Identity.Outer = outer
	}
	if l.wireless() {
		// This is how wifi-sec.pmf "required" arrives.
		p.WiFi.RequireWPA3 = p.WiFi.RequireWPA3 || !slices.Contains(managements, "WPA-EAP")
		p.WiFi.BSSID, _ = net.ParseMAC(value[string](l.network, "bssid"))
		for word := range strings.FieldsSeq(value[string](l.network, "freq_list")) {
			if frequency, err := strconv.ParseUint(word, 10, 32); err == nil {
				p.WiFi.Frequencies = append(p.WiFi.Frequencies, uint32(frequency))
			}
		}
	}
	return p, nil
}

var states = map[medium.Phase]string{
	medium.Searching: "scanning", medium.Associating: "associating", medium.Authenticating: "associated",
	medium.Keying: "4way_handshake", medium.Connected: completed,
}

// followDaemon mirrors a SIM connection.
func (f *front) followDaemon(l *link, status daemon.Status) {
	if s, ok := status.Link(l.Ifname); ok && l.epoch != 0 && s.Epoch == l.epoch {
		f.setState(l, cmp.Or(states[s.Phase], disconnected))
		// It has roamed, and NetworkManager has to renew its lease.
		if s.Phase == medium.Connected && s.BSSID != nil && !l.isCurrent(s.BSSID) {
			f.readKnown(l)
		}
	}
}
