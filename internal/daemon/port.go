package daemon

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"os"
	"reflect"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"akasup.org/akasup/internal/base/fault"
	"akasup.org/akasup/internal/base/logline"
	"akasup.org/akasup/internal/card"
	"akasup.org/akasup/internal/link"
	"akasup.org/akasup/internal/medium"
	"akasup.org/akasup/internal/peer"
)

const (
	// onceGrace is how long Once waits for a carrier or a card. A port takes a
	// few seconds to come up, and pcscd a moment to notice a card.
	onceGrace = 8 * time.Second
	// No event tells when a link that looks well will work again, or when
	// another supplicant lets go of a radio.
	firstLinkRetry = time.Second
	lastLinkRetry  = 30 * time.Second
)

// A port serves one interface, which need not exist.
type port struct {
	*Daemon
	name   string
	log    *slog.Logger // limited
	news   *slog.Logger // not limited, for what only a true server can cause
	ctx    context.Context
	retire context.CancelFunc

	changed        chan struct{} // the fields below have
	reauthenticate chan struct{}
	pulse          chan struct{} // is read wherever the port's goroutine waits, to show that it is not stuck
	// Under the daemon's lock.
	assigned []Profile
	wished   uint32    // the epoch of the wish behind that
	link     link.Link // the zero value if there is none
	status   LinkStatus

	// Its goroutine's own.
	raised   [2]uint32 // the interface that we have seen up or set up, and the unblocking before that
	raisedAt time.Time
	said     string // the last problem that was logged
	memories memories
	budget   *peer.Budget
}

func (d *Daemon) newPort(ctx context.Context, name string) *port {
	p := &port{
		Daemon: d, name: name, news: d.log.With(logline.Subject, name), budget: peer.NewBudget(time.Now),
		pulse:   make(chan struct{}),
		changed: make(chan struct{}, 1), reauthenticate: make(chan struct{}, 1),
		status: LinkStatus{Interface: name, Progress: medium.Progress{Phase: Idle}},
	}
	p.log = logline.Limit(p.news)
	p.ctx, p.retire = context.WithCancel(ctx)
	return p
}

func (p *port) assignLocked(profiles []Profile, l link.Link, wireless bool) {
	epoch := p.wishes[p.name].epoch
	p.status.Managed = p.managedLocked(p.name)
	if p.status.Wireless != wireless || p.wished != epoch || !reflect.DeepEqual(p.link, l) || !reflect.DeepEqual(profiles, p.assigned) {
		if p.wished != epoch {
			p.status.Failure = nil // it was about the wish before
		}
		p.assigned, p.link, p.wished, p.status.Wireless = profiles, l, epoch, wireless
		nudge(p.changed)
	}
}

// unavailableLocked reports whether another radio had better be tried.
func (p *port) unavailableLocked() bool {
	return slices.Contains([]fault.Code{fault.RadioBusy, fault.RadioOff, fault.LinkError}, fault.CodeOf(p.status.Failure))
}

// A situation is all that decides what a port does.
type situation struct {
	profiles []Profile
	epoch    uint32
	status   LinkStatus
	link     link.Link
	switches link.Switches
	card     card.State

	switchesChanged, cardChanged <-chan struct{}
}

func (p *port) look() (s situation) {
	s.switches, s.switchesChanged = p.switches.Load()
	s.card, s.cardChanged = p.slot.State.Load()
	p.mu.Lock()
	defer p.mu.Unlock()
	s.profiles, s.epoch, s.link, s.status = p.assigned, p.wished, p.link, p.status
	return s
}

// wireless reports whether the port is to join Wi-Fi. A wired profile on a radio
// runs 802.1X over an association that something else has made.
func (s situation) wireless() bool { return s.profiles[0].Wireless() }

// sleep returns when s may be out of date, or reports that due has come.
func (p *port) sleep(ctx context.Context, s situation, due <-chan time.Time, pulse <-chan struct{}) bool {
	select {
	case <-pulse:
	case <-s.switchesChanged:
	case <-s.cardChanged:
	case <-p.changed:
	case <-ctx.Done():
	case <-due:
		return true
	}
	return false
}

func (p *port) run() {
	defer p.memories.forget()
	retry := firstLinkRetry
	for s, ok := p.await(); ok; s, ok = p.await() {
		attached, detach := context.WithCancelCause(p.ctx)
		watched := make(chan struct{})
		go func() {
			defer close(watched)
			detach(p.untilChanged(attached, s))
		}()
		if err := p.connect(attached, s); err != nil && attached.Err() == nil {
			p.trouble(err, true)
			p.pause(attached, retry)
			retry = min(2*retry, lastLinkRetry)
		} else {
			retry, p.said = firstLinkRetry, ""
		}
		detach(nil)
		<-watched
	}
}

func (p *port) pause(ctx context.Context, length time.Duration) {
	for due := time.After(length); ; {
		select {
		case <-p.pulse:
			continue
		case <-due:
		case <-p.reauthenticate:
		case <-ctx.Done():
		}
		return
	}
}

// await returns once there is something to join, a usable link and a usable
// card. No Start goes out before: some switches punish a port that starts and
// then has no credentials.
func (p *port) await() (situation, bool) {
	var (
		expired bool
		grace   <-chan time.Time
	)
	if p.config.Once {
		grace = time.After(onceGrace)
	}
	for p.ctx.Err() == nil {
		s := p.look()
		if s.status.Epoch != s.epoch {
			p.said = ""
			p.update(func(status *LinkStatus) { status.Epoch = s.epoch })
		}
		if len(s.profiles) == 0 {
			p.rest(s, Idle)
		} else {
			problem := p.checkLink(s)
			if problem == nil && s.card.Card != nil {
				return s, true
			}
			if problem == nil || card.Locked(s.card.Problem) {
				problem = s.card.Problem
			}
			if p.rest(s, Waiting); problem != nil && !errors.Is(problem, errComingUp) { // or else it is a matter of moments
				p.trouble(problem, expired || lasting(problem))
			}
		}
		expired = p.sleep(p.ctx, s, grace, p.pulse) || expired
	}
	return situation{}, false
}

func (p *port) rest(s situation, phase medium.Phase) {
	if s.status.Phase != phase {
		p.update(func(status *LinkStatus) { status.Progress = medium.Progress{Phase: phase} })
	}
}

// trouble tells of what keeps the port from running, once. If it is final, it
// is an outcome for Once.
func (p *port) trouble(problem error, final bool) {
	if p.config.Once && final {
		p.report(report{p.news, &peer.Outcome{Err: problem}})
	} else if problem.Error() != p.said {
		p.said = problem.Error()
		p.log.Warn("waiting: "+p.said, "code", fault.CodeOf(problem))
		p.update(func(status *LinkStatus) { status.Progress, status.Failure = medium.Progress{Phase: Waiting}, problem })
	}
}

// lasting reports whether a problem will stay unless a person does something.
func lasting(problem error) bool {
	return card.Locked(problem) ||
		slices.Contains([]fault.Code{fault.NoInterface, fault.LinkError, fault.RadioOff, fault.CardBlocked}, fault.CodeOf(problem))
}

// checkLink says why the link cannot be used, and sets it up if that is ours to do.
func (p *port) checkLink(s situation) error {
	l := s.link
	switch {
	case l.Index == 0:
		links, _ := p.links.Links.Load()
		names := links.Names()
		return fault.New(fault.NoInterface, "there is no interface %q: among those that there are, %q", p.name, names[:min(len(names), 8)])
	case len(l.Address) != 6:
		return fault.New(fault.LinkError, "the interface does not carry Ethernet frames, which 802.1X needs")
	case s.wireless() && !s.status.Wireless:
		return fault.New(fault.NoInterface, "the interface is no Wi-Fi station: correct interface, or remove ssid for a wired port")
	}

	// Once only, and once after each kill switch: whoever else sets it down means it.
	raise := [2]uint32{uint32(l.Index), s.switches.Unblocks}
	if p.raised != raise && !l.Up {
		switch err := link.SetUp(l.Index); {
		case errors.Is(err, os.ErrPermission):
			return fault.New(fault.LinkError, "the interface is down, and we have no right to set it up: run as root, or with CAP_NET_ADMIN")
		case errors.Is(err, unix.ERFKILL):
			return errRadioOff
		case err == nil:
			p.raised, p.raisedAt = raise, time.Now()
			return errComingUp
		}
	}
	switch p.raised = raise; {
	case !l.Up && s.status.Wireless && s.switches.Blocked:
		return errRadioOff
	// Something else has woken us before the kernel's news of the link.
	case !l.Up && time.Since(p.raisedAt) < 100*time.Millisecond:
		return errComingUp
	case !l.Up:
		return fault.New(fault.NoCarrier, "the interface is down: set it up with \"ip link set %s up\"", p.name)
	case !s.wireless() && !l.Carrier && s.status.Wireless:
		return fault.New(fault.NoCarrier, "this is a Wi-Fi interface with nothing to join: give it a [[network]] with an ssid")
	case !s.wireless() && !l.Carrier:
		return fault.New(fault.NoCarrier, "no carrier: plug in the cable")
	}
	return nil
}

var (
	errRadioOff = fault.New(fault.RadioOff, `the radio is switched off: use its switch, or "rfkill unblock wlan"`)
	errComingUp = errors.New("the interface is coming up")
)

// untilChanged waits until things have changed enough to end a connection that
// began in one situation, and says how. A link that is connected rides out a
// fault of the reader, and a change to profiles that it is not using.
func (p *port) untilChanged(ctx context.Context, began situation) error {
	for ctx.Err() == nil {
		s := p.look()
		connected := s.status.Phase == medium.Connected
		inUse := slices.IndexFunc(began.profiles, func(profile Profile) bool { return profile.Name == s.status.Network })
		keeps := func(also func(Profile) bool) bool { return connected && inUse >= 0 && also(began.profiles[inUse]) }

		switch {
		case !began.link.SameRadio(s.link), !began.wireless() && !began.link.SameAttachment(s.link):
			return fault.New(fault.NoCarrier, "the link went down or changed")
		// The socket has to listen otherwise, and the switch need not know.
		case !began.wireless() && began.link.Enslaved != s.link.Enslaved:
			return medium.ErrLeaveOpen
		case s.epoch != began.epoch, !reflect.DeepEqual(s.profiles, began.profiles) && !keeps(func(used Profile) bool {
			return slices.ContainsFunc(s.profiles, func(profile Profile) bool { return reflect.DeepEqual(profile, used) })
		}):
			return context.Canceled
		case s.card.SIM != began.card.SIM && !keeps(func(used Profile) bool {
			return used.KeepWithoutCard && (s.card.SIM == nil || s.card.SIM.Subscription == began.card.SIM.Subscription)
		}):
			return began.card.SIM.Gone()
		case s.card.Card != began.card.Card && !connected:
			return cmp.Or(s.card.Problem, fault.New(fault.ReaderFault, "reader fault: the card had to be opened again"))
		}
		p.sleep(ctx, s, nil, nil)
	}
	return nil
}
