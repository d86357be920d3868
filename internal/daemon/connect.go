package daemon

import (
	"context"
	"crypto/rand"
	"errors"
	"time"

	"akasup.org/akasup/internal/card"
	"akasup.org/akasup/internal/identity"
	"akasup.org/akasup/internal/medium"
	"akasup.org/akasup/internal/netname"
	"akasup.org/akasup/internal/peer"
	"akasup.org/akasup/internal/wifi"
	"akasup.org/akasup/internal/wired"
)

// memories are the keys with which a return skips the card. They outlast the
// carrier and the radio, and not the card.
type memories struct {
	sim    *card.SIM
	pmks   *wifi.PMKCache
	fast   map[string]*peer.Cache // by SSID; on a wire, ""
	unhook []func() bool
}

func (m *memories) forget() {
	for _, unhook := range m.unhook {
		unhook()
	}
	for _, cache := range m.fast {
		cache.Close()
	}
	if m.pmks != nil {
		m.pmks.Close()
	}
}

// of makes them those of a card.
func (m *memories) of(sim *card.SIM) {
	if m.sim != sim {
		m.forget()
		*m = memories{sim: sim, pmks: new(wifi.PMKCache), fast: map[string]*peer.Cache{}}
		m.unhook = append(m.unhook, sim.AfterGone(m.pmks.Close))
	}
}

func (m *memories) fastFor(profile Profile) *peer.Cache {
	ssid := profile.WiFi.SSID
	if profile.FullOnly {
		return nil
	}
	if m.fast[ssid] == nil {
		m.fast[ssid] = new(peer.Cache)
		m.unhook = append(m.unhook, m.sim.AfterGone(m.fast[ssid].Close))
	}
	return m.fast[ssid]
}

// connect runs the medium that suits a situation, until ctx ends.
func (p *port) connect(ctx context.Context, s situation) error {
	p.memories.of(s.card.SIM)
	select {
	case <-p.reauthenticate: // a fresh start is as good
	default:
	}
	job := medium.Job{
		Link: s.link, Log: p.log, Reauthenticate: p.reauthenticate, Ping: p.pulse,
		Progress: func(progress medium.Progress) { p.update(func(status *LinkStatus) { status.Progress = progress }) },
		Outcome:  p.concluded,
	}
	for _, profile := range s.profiles {
		job.Networks = append(job.Networks, p.network(ctx, s, profile))
	}
	run := medium.Medium(wired.Run)
	if s.wireless() {
		run = wifi.Station{PMKs: p.memories.pmks, Channels: p.channels}.Run
	}
	defer p.update(func(status *LinkStatus) { status.Progress = medium.Progress{Phase: Waiting} })
	return run(ctx, job)
}

func (p *port) network(ctx context.Context, s situation, profile Profile) medium.Network {
	expected := netname.OfLink(s.link.Ethernet, s.status.Wireless)
	if profile.NetworkName != nil {
		expected = *profile.NetworkName
	}
	sim := s.card.SIM
	card := p.slot.For(ctx, sim.Subscription)
	return medium.Network{
		Name: profile.Name, Policy: profile.Policy, Expected: expected, WiFi: profile.WiFi,
		Peer: peer.New(peer.Config{
			Card: card,
			Identities: &identity.Source{
				Settings: profile.Identity, IMSI: sim.IMSI, Card: card,
				Pseudonyms: p.pseudonyms.Of(sim.ICCID, sim.IMSI), Rand: rand.Reader, Now: time.Now,
			},
			Cache:    p.memories.fastFor(profile),
			Budget:   p.budget,
			Policy:   profile.Policy,
			Expected: expected,
			Rand:     rand.Reader,
			Exposed:  func() { p.update(func(status *LinkStatus) { status.IMSIExposed = true }) },
			Log:      p.log,
		}),
	}
}

func (p *port) concluded(outcome *peer.Outcome) {
	// A run that we cut short ourselves is no outcome.
	if errors.Is(outcome.Err, context.Canceled) {
		return
	}
	last := *outcome
	last.MSK, last.EMSK = nil, nil
	if outcome.Err == nil || p.config.Once {
		p.report(report{p.news, outcome})
	} else {
		p.report(report{p.log, outcome})
	}
	p.update(func(status *LinkStatus) {
		if status.Last, status.Failure = last, last.Err; last.Err == nil {
			status.Phase = medium.Connected // at the same moment, or the link could be taken from under it
			status.IMSIExposed = last.IMSIExposed
		}
		if last.Retry == peer.Provisional {
			return
		}
		status.Outcomes++
		if w := p.wishes[p.name]; w.alone {
			w.alone = false
			p.wishes[p.name] = w
			nudge(p.rethink)
		}
	})
}
