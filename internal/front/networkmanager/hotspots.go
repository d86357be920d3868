package networkmanager

import (
	"context"
	"slices"
	"time"

	"akasup.org/akasup/internal/api"
	"akasup.org/akasup/internal/wifi/nl80211"
	"akasup.org/akasup/internal/wifi/rsn"
)

// NetworkManager has no Passpoint. So each hotspot that serves the card is listed twice: under its own
// SSID, and under api.HotspotsSSID. A SIM profile for that one has akasupd choose among them.

// hotspots are those of one link.
type hotspots struct {
	bssids           []string
	asking, askAgain bool
}

// askHotspots has akasupd say which they are. No scan waits for that: other networks do not depend on akasupd.
func (f *front) askHotspots(l *link) {
	v, name := f.seen, l.Ifname
	if !v.hotspots || !wireless(l.Driver) {
		// While akasupd restarts, its network is not to vanish.
		if v.running {
			f.setHotspots(l, nil)
		}
		return
	}
	if l.hotspots.askAgain = l.hotspots.asking; l.hotspots.asking {
		return
	}
	l.hotspots.asking = true
	go func() {
		ctx, cancel := context.WithTimeout(f.ctx, 30*time.Second)
		defer cancel()
		bssids, err := v.proxy.Hotspots(ctx, name)
		f.do(func() {
			if l.hotspots.asking = false; err == nil {
				f.setHotspots(l, bssids)
			}
			if l.hotspots.askAgain {
				f.askHotspots(l)
			}
		})
	}()
}

func (f *front) setHotspots(l *link, bssids []string) {
	if slices.Equal(bssids, l.hotspots.bssids) {
		return
	}
	l.hotspots.bssids = bssids
	l.seen = slices.DeleteFunc(l.seen, func(seen *seenBSS) bool {
		return string(seen.properties.SSID) == api.HotspotsSSID && seen.path != l.CurrentBSS && !slices.Contains(bssids, seen.address())
	})
	f.readKnown(l)
}

// names returns the SSIDs under which an access point is listed. If it is joined, that is under the last.
func (l *link) names(bss nl80211.BSS) (ssids []string) {
	onHotspot := bss.Joined && l.session == onSIM && string(l.claim.SSID) == api.HotspotsSSID
	if onHotspot || slices.Contains(l.hotspots.bssids, bss.Address.String()) {
		ssids = append(ssids, api.HotspotsSSID)
	}
	// An access point cannot give itself that name.
	if own := rsn.SSID(bss.Elements); own != api.HotspotsSSID {
		ssids = append(ssids, own)
	}
	if onHotspot {
		slices.Reverse(ssids)
	}
	return ssids
}
