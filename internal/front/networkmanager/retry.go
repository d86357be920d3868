package networkmanager

import (
	"cmp"
	"slices"

	"akasup.org/akasup/internal/api"
	"akasup.org/akasup/internal/base/logline"
	"akasup.org/akasup/internal/front/networkmanager/nmclient"
)

// A network is what a SIM profile is for.
type network struct{ iface, ssid string }

// A refusal is an activation that failed for want of akasupd or the card. After
// four of those NetworkManager does not try for five minutes, so we ask it to.
type refusal struct {
	arrivals uint32 // of cards, before it
	hasPIN   bool   // the profile can unlock a card by itself
}

// due reports whether the profile may fare better now. Each arrival is worth one try.
func (r refusal) due(v view) bool {
	return v.arrivals != r.arrivals && (v.card == api.CardReady || v.card == api.CardLocked && r.hasPIN)
}

// retry returns the profile to activate for a refusal that is due. With none, it says whether to go on waiting.
func (n network) retry(device nmclient.Device, profiles []nmclient.Profile) (activate *nmclient.Profile, wait bool) {
	profiles = slices.DeleteFunc(slices.Clone(profiles), func(p nmclient.Profile) bool { return !p.SIM || !p.Autoconnect || p.SSID != n.ssid })
	available := slices.DeleteFunc(slices.Clone(profiles), func(p nmclient.Profile) bool { return !slices.Contains(device.Available, p.Path) })
	switch {
	case len(profiles) == 0 || !device.Autoconnect:
		return nil, false
	// Its own attempt may yet fail. Any other connection has the interface for good.
	case device.Profile != "":
		return nil, slices.ContainsFunc(profiles, func(p nmclient.Profile) bool { return p.Path == device.Profile })
	case device.State != nmclient.Disconnected || len(available) == 0:
		return nil, true
	}
	return new(slices.MaxFunc(available, func(a, b nmclient.Profile) int { return cmp.Compare(a.Priority, b.Priority) })), false
}

func (f *front) hasRetryDue() bool {
	for _, r := range f.refusals {
		if r.due(f.seen) {
			return true
		}
	}
	return false
}

func (f *front) retryRefused(state nmclient.State, profiles []nmclient.Profile) {
	manager, taken := f.manager(), map[string]bool{}
	for n, r := range f.refusals {
		if !r.due(f.seen) || taken[n.iface] {
			continue
		}
		device, _ := state.Device(n.iface)
		profile, wait := n.retry(device, profiles)
		if !wait {
			delete(f.refusals, n)
		}
		if profile == nil {
			continue
		}
		taken[n.iface] = true
		f.log.Info("the card is back: asking NetworkManager to try again", logline.Subject, n.iface, "profile", profile.ID)
		go func() {
			if _, err := manager.Activate(f.ctx, profile.Path, device.Path); err != nil {
				f.log.Warn("the profile has to wait for NetworkManager's own retry: "+err.Error(), logline.Subject, n.iface)
			}
		}()
	}
}
