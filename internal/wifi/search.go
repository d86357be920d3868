package wifi

import (
	"bytes"
	"cmp"
	"context"
	"encoding/hex"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"slices"
	"time"

	"akasup.org/akasup/internal/base/fault"
	"akasup.org/akasup/internal/base/store"
	"akasup.org/akasup/internal/medium"
	"akasup.org/akasup/internal/wifi/nl80211"
	"akasup.org/akasup/internal/wifi/rsn"
)

// Channels remembers on which frequency each SSID was last joined.
type Channels struct{ file *store.File[uint32] }

// OpenChannels returns the channels in a state folder.
func OpenChannels(dir string, log *slog.Logger) Channels {
	const version = 1
	return Channels{store.Open[uint32](dir, "channels.json", version, log)}
}

func (c Channels) get(ssid string) uint32 { return c.file.Get(fmt.Sprintf("%x", ssid)) }

func (c Channels) set(ssid string, frequency uint32) {
	if c.get(ssid) != frequency {
		_ = c.file.Set(fmt.Sprintf("%x", ssid), &frequency) // a failure is logged, and costs only time
	}
}

// Knows reports whether an SSID has been joined.
func (c Channels) Knows(ssid string) bool { return c.get(ssid) != 0 }

// Forget drops the SSIDs that match.
func (c Channels) Forget(match func(ssid string) bool) error {
	return c.file.Remove(func(key string) bool {
		ssid, _ := hex.DecodeString(key) // a key that is not ours is any SSID's
		return match(string(ssid))
	})
}

// SSIDOf returns an access point's SSID, which is "" if it hides it.
func SSIDOf(bss nl80211.BSS) string { return rsn.SSID(bss.Elements) }

// OfferOf returns what an access point says about its security.
func OfferOf(bss nl80211.BSS) rsn.Offer {
	return rsn.Offer{Privacy: bss.Privacy, Elements: bss.Elements}
}

// A candidate is an access point that we could join.
type candidate struct {
	network *medium.Network
	rank    int // of the network
	bss     nl80211.BSS
	suite   rsn.Suite
}

// worth is the signal, with a bonus for the bands that are faster and less crowded.
func (c candidate) worth() int {
	if c.bss.Frequency > 5000 && c.bss.Signal > -75 {
		return c.bss.Signal + 5
	}
	return c.bss.Signal
}

// failures counts the failures in a row of each access point.
type failures map[string]failure

type failure struct {
	count int
	last  time.Time
}

// forgiveAfter is when an access point that failed is as good as any other again.
const forgiveAfter = 10 * time.Minute

func (f failures) add(ap net.HardwareAddr, now time.Time) {
	maps.DeleteFunc(f, func(_ string, old failure) bool { return now.Sub(old.last) >= forgiveAfter })
	f[ap.String()] = failure{f[ap.String()].count + 1, now}
}

// strikes is how far down the list an access point goes. One failure may be chance.
func (f failures) strikes(ap net.HardwareAddr, now time.Time) int {
	if last := f[ap.String()]; now.Sub(last.last) < forgiveAfter {
		return last.count / 2
	}
	return 0
}

// search returns the best access point in reach. A full scan takes seconds, so
// the channels on which we last joined come first.
func (s *station) search(ctx context.Context) (*candidate, error) {
	s.Progress(medium.Progress{Phase: medium.Searching})
	var known []uint32
	for _, network := range s.Networks {
		if last := s.Channels.get(network.WiFi.SSID); last != 0 && !slices.Contains(known, last) {
			known = append(known, last)
		}
	}
	if known != nil {
		found, _ := s.survey(ctx, known, s.Networks, s.trusted)
		if best := s.best(found); best != nil && s.trusted(*best) {
			return best, nil
		}
	}
	found, err := s.survey(ctx, nil, s.Networks, s.trusted)
	if len(found) == 0 {
		return nil, err
	}
	return s.best(found), nil
}

func (s *station) trusted(c candidate) bool {
	return s.failures.strikes(c.bss.Address, time.Now()) == 0
}

func (s *station) best(found []candidate) *candidate {
	if len(found) == 0 {
		return nil
	}
	now := time.Now()
	return new(slices.MinFunc(found, func(a, b candidate) int {
		return cmp.Or(s.failures.strikes(a.bss.Address, now)-s.failures.strikes(b.bss.Address, now), a.rank-b.rank, b.worth()-a.worth())
	}))
}

// survey scans for the access points of some networks. If it finds none, its
// error says why. It looks for hidden ones unless it sees a good one of that
// network or of a better. It may run on a goroutine of its own.
func (s *station) survey(ctx context.Context, frequencies []uint32, networks []medium.Network, good func(candidate) bool) ([]candidate, error) {
	if frequencies == nil {
		s.Log.Debug("scanning all channels")
	} else {
		s.Log.Debug("scanning the last known channels", "mhz", frequencies)
	}
	seen, err := s.radio.Scan(ctx, frequencies, nil)
	if err != nil {
		return nil, fault.New(fault.LinkError, "scanning failed: %w", err)
	}
	found, refusal := s.sift(seen, networks)
	sought := networks
	for _, c := range found {
		if good(c) {
			sought = sought[:min(c.rank, len(sought))]
		}
	}

	hiding := hidingChannels(seen, s.ciphers())
	var ssids [][]byte
	for _, network := range sought {
		ssids = append(ssids, []byte(network.WiFi.SSID))
	}
	for some := range slices.Chunk(ssids, max(s.radio.Abilities().MaxScanSSIDs-1, 1)) {
		if hiding != nil {
			answered, err := s.radio.Scan(ctx, hiding, some)
			more, why := s.sift(answered, networks)
			found, refusal = append(found, more...), cmp.Or(refusal, why, err)
		}
	}
	return found, cmp.Or(refusal, fault.New(fault.NoNetwork, "no access point of %q is in reach: check the SSID, to the letter", ssids))
}

// sift returns the access points that fit one of networks, and why another of theirs does not.
func (s *station) sift(seen []nl80211.BSS, networks []medium.Network) (found []candidate, refusal error) {
	for _, bss := range seen {
		for rank := range networks {
			wanted := networks[rank].WiFi
			if bss.AdHoc || SSIDOf(bss) != wanted.SSID || wanted.BSSID != nil && !bytes.Equal(wanted.BSSID, bss.Address) ||
				wanted.Frequencies != nil && !slices.Contains(wanted.Frequencies, bss.Frequency) {
				continue
			}
			if suite, err := OfferOf(bss).Choose(s.ciphers(), wanted.RequireWPA3); err != nil {
				refusal = fault.New(fault.WrongSecurity, "we refused %q: %w", wanted.SSID, err)
			} else {
				found = append(found, candidate{&networks[rank], rank, bss, suite})
			}
		}
	}
	return found, refusal
}

func (s *station) ciphers() []rsn.Cipher {
	var ciphers []rsn.Cipher
	for _, suite := range s.radio.Abilities().Ciphers {
		ciphers = append(ciphers, rsn.Cipher(suite))
	}
	return ciphers
}
