// Package wifi joins WPA2- and WPA3-Enterprise networks, and stays joined.
package wifi

import (
	"context"
	"errors"
	"net"
	"os"
	"time"

	"akasup.org/akasup/internal/base/fault"
	"akasup.org/akasup/internal/base/secret"
	"akasup.org/akasup/internal/eapol"
	"akasup.org/akasup/internal/link"
	"akasup.org/akasup/internal/medium"
	"akasup.org/akasup/internal/peer"
	"akasup.org/akasup/internal/wifi/nl80211"
)

// A radio is an nl80211.Radio with the two things that it takes from elsewhere.
type radio interface {
	Abilities() nl80211.Abilities
	Events() <-chan nl80211.Event
	Scan(ctx context.Context, frequencies []uint32, ssids [][]byte) ([]nl80211.BSS, error)
	Known() ([]nl80211.BSS, error)
	Connect(nl80211.Join) error
	Disconnect(reason uint16) error
	SendEAPOL(to net.HardwareAddr, frame []byte, plaintext bool) error
	SendManagement(frequency uint32, frame []byte) error
	Install(nl80211.Key) error
	SetPMK(ap net.HardwareAddr, pmk secret.Key) error
	Authorise(ap net.HardwareAddr) error
	WatchSignal(dBm int) error

	// setReady shows DHCP clients whether the link is up or dormant.
	setReady(ready bool) error
	listen() (*eapol.Socket, error)
}

type kernelRadio struct {
	*nl80211.Radio
	link link.Link
}

func (r kernelRadio) setReady(ready bool) error { return link.SetState(r.link.Index, true, ready) }
func (r kernelRadio) listen() (*eapol.Socket, error) {
	return eapol.Listen(r.link.Index, r.link.Address, r.link.Enslaved)
}

// A Station holds what outlasts one run on a radio.
type Station struct {
	PMKs     *PMKCache
	Channels Channels
}

// Run is the medium.Medium of Wi-Fi.
func (s Station) Run(ctx context.Context, job medium.Job) error {
	opened, err := nl80211.Open(job.Link.Index)
	if err != nil {
		return explain(err)
	}
	defer opened.Close()
	r := kernelRadio{opened, job.Link}
	if err := r.setReady(false); err != nil {
		return explain(err)
	}
	defer func() { _ = link.SetState(job.Link.Index, false, false) }() // the interface may be gone
	return s.run(ctx, job, r)
}

// explain turns what stops us from using a radio at all into advice.
func explain(err error) error {
	switch {
	case errors.Is(err, nl80211.ErrTaken):
		return fault.New(fault.RadioBusy, "another supplicant holds this radio: stop wpa_supplicant or iwd, "+
			`or if NetworkManager runs it, run "sudo akasupctl networkmanager enable"`)
	case errors.Is(err, os.ErrPermission):
		return fault.New(fault.LinkError, "no right to run the radio (%w): run as root, or with CAP_NET_ADMIN and CAP_NET_RAW", os.ErrPermission)
	}
	return fault.New(fault.LinkError, "the radio failed: %w", err)
}

var errDeaf = explain(errors.New("its events were lost"))

// How long to wait before the next attempt.
const (
	firstPause   = 250 * time.Millisecond // doubled by each failure in a row
	lastPause    = time.Minute
	refusedPause = 10 * time.Second // at least, after EAP has failed: each try is work for the card
	// steadyAfter is how long a connection must last for its end to be no failure.
	steadyAfter = 30 * time.Second
)

type station struct {
	Station
	medium.Job
	radio    radio
	failures failures
	deaf     bool // the radio's events have ended
	streak   int  // attempts in a row that came to nothing lasting
}

func (s Station) run(ctx context.Context, job medium.Job, r radio) error {
	st := &station{Station: s, Job: job, radio: r, failures: failures{}}
	var (
		next    *candidate // chosen by roaming
		missing string     // why the last search found nothing
	)
	for ctx.Err() == nil {
		if st.deaf {
			return errDeaf
		}
		if next == nil {
			var err error
			if next, err = st.search(ctx); ctx.Err() != nil {
				break
			} else if err != nil {
				// Once is enough, for a network that stays out of reach.
				if err.Error() != missing {
					missing = err.Error()
					st.fail(&peer.Outcome{Err: err}, medium.Progress{})
				}
				if st.pause(ctx, time.Second) {
					missing = "" // whoever asked is owed an outcome
				}
				continue
			}
			// A cached PMK would serve with no run.
			if !next.network.Peer.CardIsOurs() {
				next = nil
				st.pause(ctx, 0)
				continue
			}
		}
		missing = ""

		a := st.newAssociation(*next)
		end := a.run(ctx)
		if next = end.next; end.fatal != nil {
			return end.fatal
		}
		if a.steady() {
			st.streak = 0
			delete(st.failures, a.bss.Address.String())
		}
		if end.outcome != nil && ctx.Err() == nil {
			st.settle(ctx, a, end)
		}
	}
	return nil
}

// settle reports an association that has failed or was lost, and waits as long as that deserves.
func (s *station) settle(ctx context.Context, a *association, end ending) {
	s.fail(end.outcome, a.progress(medium.Failed))
	if !a.steady() {
		s.failures.add(a.bss.Address, time.Now())
	}
	least := time.Duration(0)
	if end.refused && end.outcome.Retry == peer.Later {
		least = refusedPause
	}
	s.pause(ctx, least)
}

func (s *station) fail(outcome *peer.Outcome, progress medium.Progress) {
	s.Outcome(outcome)
	progress.Phase = medium.Failed
	s.Progress(progress)
}

// pause backs off, unless someone asks to try now, which it reports.
func (s *station) pause(ctx context.Context, least time.Duration) (asked bool) {
	due := time.After(min(max(firstPause<<min(s.streak, 8), least), lastPause))
	s.streak++
	for {
		select {
		case _, ok := <-s.radio.Events(): // left over from the association
			if s.deaf = !ok; ok {
				continue
			}
		case <-s.Ping:
			continue
		case <-due:
		case <-s.Reauthenticate:
			asked = true
		case <-ctx.Done():
		}
		return asked
	}
}
