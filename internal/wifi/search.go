package wifi

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"log/slog"
	"maps"
	"slices"
	"time"

	"akasup.org/akasup/internal/base/fault"
	"akasup.org/akasup/internal/medium"
	"akasup.org/akasup/internal/wifi/nl80211"
	"akasup.org/akasup/internal/wifi/rsn"
)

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
	shunned bool
}

// worth is the signal, with a bonus for the bands that are faster and less crowded.
func (c candidate) worth() int {
	worth := c.bss.Signal
	if c.bss.Frequency > 5000 && c.bss.Signal > -75 {
		worth += 5
	}
	if c.shunned {
		worth -= 2 * roamMargin
	}
	return worth
}

// best returns the access point to try next, or nil: one that need not be waited for, and one that has not failed, before all else.
func (f failures) best(found []candidate) *candidate {
	if len(found) == 0 {
		return nil
	}
	now := time.Now()
	return new(slices.MinFunc(found, func(a, b candidate) int {
		one, other := a.bss.Address, b.bss.Address
		return cmp.Or(cmp.Compare(f.rest(one, now), f.rest(other, now)), f.strikes(one, now)-f.strikes(other, now), a.rank-b.rank, b.worth()-a.worth())
	}))
}

// freshFor is how long a scan's results are acted on. The kernel keeps them for 30 s.
const freshFor = 10 * time.Second

// A reach is what the last scan found.
type reach struct {
	found    []candidate
	at       time.Time // by the wall clock, which goes on while a laptop sleeps
	complete bool      // it was of all channels and networks
}

func (s *station) noteReach(found []candidate) {
	s.reach = reach{found: found, at: time.Now().Round(0)}
}

// search returns the access points in reach. A full scan takes seconds, so it is made only if
// the last one is old, and the channels on which we last joined have no access point that is good enough to stay on.
func (s *station) search(ctx context.Context) ([]candidate, error) {
	if r := s.reach; time.Since(r.at) < freshFor && len(r.found) > 0 && (r.complete || slices.ContainsFunc(r.found, s.failures.untried)) {
		return r.found, nil
	}
	s.Progress(medium.Progress{Phase: medium.Searching})
	var known []uint32
	for _, network := range s.Networks {
		if last := s.Memory.channel(network.WiFi.SSID); last != 0 && !slices.Contains(known, last) {
			known = append(known, last)
		}
	}
	if known != nil && !s.wary {
		found, _ := s.scanner().survey(ctx, known, s.Networks, s.failures.trusted)
		if best := s.failures.best(found); best != nil && s.failures.untried(*best) && best.bss.Signal > best.network.WiFi.RoamBelow {
			s.noteReach(found)
			return found, nil
		}
	}
	found, err := s.scanner().survey(ctx, nil, s.Networks, s.failures.trusted)
	// An access point that has thrown us out may want us elsewhere.
	for i, c := range found {
		if bytes.Equal(c.bss.Address, s.thrownBy) {
			found[i].shunned = true
		}
	}
	s.noteReach(found)
	s.reach.complete = true
	return found, err
}

// A scanner finds the access points that fit. It changes nothing, and so may work on a goroutine of its own.
type scanner struct {
	radio    radio
	memory   Memory
	failures failures
	log      *slog.Logger
}

func (s *station) scanner() scanner { return scanner{s.radio, s.Memory, maps.Clone(s.failures), s.Log} }

// survey scans for the access points of some networks. If it finds none, its
// error says why. It looks for hidden ones unless it sees a good one of that
// network or of a better.
func (s scanner) survey(ctx context.Context, frequencies []uint32, networks []medium.Network, good func(candidate) bool) ([]candidate, error) {
	if frequencies == nil {
		s.log.Debug("scanning all channels")
	} else {
		s.log.Debug("scanning the last known channels", "mhz", frequencies)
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
func (s scanner) sift(seen []nl80211.BSS, networks []medium.Network) (found []candidate, refusal error) {
	ciphers, needsPMF := s.ciphers(), make([]bool, len(networks))
	for rank, network := range networks {
		needsPMF[rank] = s.memory.needsPMF(network.WiFi.SSID)
	}
	for _, bss := range seen {
		for rank := range networks {
			wanted := networks[rank].WiFi
			if bss.AdHoc || SSIDOf(bss) != wanted.SSID || wanted.BSSID != nil && !bytes.Equal(wanted.BSSID, bss.Address) ||
				wanted.Frequencies != nil && !slices.Contains(wanted.Frequencies, bss.Frequency) {
				continue
			}
			c := candidate{network: &networks[rank], rank: rank, bss: bss}
			var err error
			// FT may be what an access point keeps failing at.
			switch c.suite, err = OfferOf(bss).Choose(rsn.Terms{
				Ciphers: ciphers, RequireWPA3: wanted.RequireWPA3, RequirePMF: needsPMF[rank], PreferFT: s.radio.Abilities().Authenticates && s.failures.trusted(c),
			}); {
			case errors.Is(err, rsn.ErrNoPMF):
				refusal = fault.New(fault.WrongSecurity, `we refused %q: %w: it may be an impostor; if the network has changed, run "akasupctl forget" on it`, wanted.SSID, err)
			case err != nil:
				refusal = fault.New(fault.WrongSecurity, "we refused %q: %w", wanted.SSID, err)
			default:
				found = append(found, c)
			}
		}
	}
	return found, refusal
}

func (s scanner) ciphers() []rsn.Cipher {
	var ciphers []rsn.Cipher
	for _, suite := range s.radio.Abilities().Ciphers {
		ciphers = append(ciphers, rsn.Cipher(suite))
	}
	return ciphers
}
