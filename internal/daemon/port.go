package daemon

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"log/slog"
	"os"
	"time"

	"akasup.org/akasup/internal/fault"
	"akasup.org/akasup/internal/identity"
	"akasup.org/akasup/internal/link"
	"akasup.org/akasup/internal/logline"
	"akasup.org/akasup/internal/netname"
	"akasup.org/akasup/internal/peer"
	"akasup.org/akasup/internal/slot"
	"akasup.org/akasup/internal/watch"
	"akasup.org/akasup/internal/wired"
)

const (
	// onceGrace is how long Once waits for a carrier or a card. A port takes a
	// few seconds to come up, and pcscd a moment to notice a card.
	onceGrace = 8 * time.Second
	// linkRetry is the pause after a socket has failed on a link that looks well.
	linkRetry = 30 * time.Second
)

// A port serves one wired profile.
type port struct {
	*daemon
	profile Profile
	log     *slog.Logger
	raised  int // the index of the interface that we have seen up, or set up

	authorised watch.Value[bool]
	cache      *peer.Cache
	cachedFor  *slot.SIM
}

func (d *daemon) newPort(profile Profile) *port {
	return &port{daemon: d, profile: profile, log: d.Log.With(logline.Subject, profile.Interface)}
}

func (p *port) run(ctx context.Context) {
	for {
		l, card, ok := p.await(ctx)
		p.authorised.Store(false)
		if !ok {
			return
		}
		attached, detach := context.WithCancelCause(ctx)
		go func() { detach(p.untilChanged(attached, l, card)) }()
		if err := p.connect(attached, l, card.SIM); err != nil && attached.Err() == nil {
			p.report(report{p.log, &peer.Outcome{Err: err}})
			select {
			case <-time.After(linkRetry):
			case <-attached.Done():
			}
		}
		detach(nil)
	}
}

// await returns once there is a carrier and a usable card. No Start goes out
// before: some switches punish a port that starts and then has no credentials.
func (p *port) await(ctx context.Context) (link.Link, slot.State, bool) {
	var (
		said    string
		expired bool
		grace   <-chan time.Time
	)
	if p.Once {
		grace = time.After(onceGrace)
	}
	for ctx.Err() == nil {
		links, linksChanged := p.links.Links.Load()
		state, cardChanged := p.slot.State.Load()
		l, problem := p.usableLink(links)
		if problem == nil && state.Card != nil {
			return l, state, true
		}
		if problem == nil || slot.Locked(state.Problem) {
			problem = state.Problem
		}

		switch {
		case problem == nil: // the card is being opened
		case p.Once && (expired || lasting(problem)):
			p.report(report{p.log, &peer.Outcome{Err: problem}})
		case problem.Error() != said:
			said = problem.Error()
			p.log.Warn("waiting: "+said, "code", fault.CodeOf(problem))
		}
		select {
		case <-linksChanged:
		case <-cardChanged:
		case <-grace:
			expired = true
		case <-ctx.Done():
		}
	}
	return link.Link{}, slot.State{}, false
}

// lasting reports whether a problem will stay unless a person does something.
func lasting(problem error) bool {
	switch fault.CodeOf(problem) {
	case fault.NoInterface, fault.LinkError, fault.CardBlocked:
		return true
	default:
		return slot.Locked(problem)
	}
}

func (p *port) usableLink(links link.Links) (link.Link, error) {
	l, ok := links.Named(p.profile.Interface)
	switch {
	case !ok:
		return l, fault.New(fault.NoInterface, "there is no interface %q: the interfaces are %q", p.profile.Interface, links.Names())
	case len(l.Address) != 6:
		return l, fault.New(fault.LinkError, "the interface does not carry Ethernet frames, which 802.1X needs")
	}
	// Once only: whoever sets it down later means it.
	if p.raised != l.Index && !l.Up {
		if err := link.SetUp(l.Index); errors.Is(err, os.ErrPermission) {
			return l, fault.New(fault.LinkError, "the interface is down, and we have no right to set it up: run as root, or with CAP_NET_ADMIN")
		}
	}
	p.raised = l.Index
	if !l.Carrier {
		return l, fault.New(fault.NoCarrier, "no carrier: plug in the cable, and see that the interface is up")
	}
	return l, nil
}

// untilChanged waits until the link or the card has changed enough to end a
// connection, and says how. An authorised port rides out a fault of the reader.
func (p *port) untilChanged(ctx context.Context, l link.Link, card slot.State) error {
	for {
		links, linksChanged := p.links.Links.Load()
		state, cardChanged := p.slot.State.Load()
		if now, _ := links.Named(p.profile.Interface); !l.SameAttachment(now) {
			return fault.New(fault.NoCarrier, "the link went down or changed")
		}
		if state.SIM != card.SIM {
			return card.SIM.Gone()
		}
		authorised, portChanged := p.authorised.Load()
		if state.Card != card.Card && !authorised {
			return cmp.Or(state.Problem, fault.New(fault.ReaderFault, "reader fault: the card had to be opened again"))
		}
		select {
		case <-portChanged:
		case <-linksChanged:
		case <-cardChanged:
		case <-ctx.Done():
			return nil
		}
	}
}

func (p *port) connect(ctx context.Context, l link.Link, sim *slot.SIM) error {
	expected, err := p.expectedName(l)
	if err != nil {
		return err
	}
	// Keys for fast re-authentication outlast the carrier, but not the card.
	if p.cachedFor != sim && !p.profile.FullOnly {
		p.cache, p.cachedFor = new(peer.Cache), sim
		sim.AfterGone(p.cache.Close)
	}
	card := p.slot.For(ctx, sim.Subscription)
	eapPeer := peer.New(peer.Config{
		Card: card,
		Identities: &identity.Source{
			Settings: p.profile.Identity, IMSI: sim.IMSI, Card: card,
			Pseudonyms: p.pseudonyms.Of(sim.ICCID, sim.IMSI), Rand: rand.Reader, Now: time.Now,
		},
		Cache:    p.cache,
		Policy:   p.profile.Policy,
		Expected: expected,
		Rand:     rand.Reader,
		Log:      p.log,
	})
	return wired.Run(ctx, l, eapPeer, p.log, func(outcome *peer.Outcome) {
		p.authorised.Store(outcome.Err == nil)
		// A run that the daemon's own end cut short is no outcome.
		if !errors.Is(outcome.Err, context.Canceled) {
			p.report(report{p.log, outcome})
		}
	})
}

func (p *port) expectedName(l link.Link) (netname.Name, error) {
	if p.profile.NetworkName != nil {
		return *p.profile.NetworkName, nil
	}
	wireless, err := link.IsWireless(l.Index)
	if err != nil {
		return "", fault.New(fault.LinkError, "cannot tell whether the interface is wireless (%w): set network_name", err)
	}
	return netname.OfLink(l.Ethernet, wireless), nil
}
