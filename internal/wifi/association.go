package wifi

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"akasup.org/akasup/internal/base/fault"
	"akasup.org/akasup/internal/base/secret"
	"akasup.org/akasup/internal/eapol"
	"akasup.org/akasup/internal/medium"
	"akasup.org/akasup/internal/peer"
	"akasup.org/akasup/internal/wifi/nl80211"
	"akasup.org/akasup/internal/wifi/rsn"
)

const (
	// stepPatience is how long the driver may take to associate, and the access
	// point to finish a 4-way handshake that is due.
	stepPatience = 10 * time.Second
	// joinPatience bounds all from the association to the keys, whatever arrives meanwhile.
	joinPatience = 90 * time.Second
	// confirmAfter is when we stop waiting for firmware to say that its keys are
	// in, which not all does, and when we repeat that the link is ready, which
	// some drivers lose the first time.
	confirmAfter = 2 * time.Second
)

// Reasons for a deauthentication (IEEE 802.11-2020 9.4.1.7).
const (
	reasonLeaving          = 3
	reasonHandshakeTimeout = 15
	reason8021XFailed      = 23
)

// An association is one stay with one access point.
type association struct {
	*station
	candidate
	supplicant *eapol.Supplicant
	handshake  *rsn.Handshake // nil until the driver has associated
	socket     *eapol.Socket  // nil on the control port
	early      *nl80211.Event // an EAPOL frame that came before the news of the association

	pmk      secret.Key    // cached, and offered in our request
	pending  *peer.Outcome // a success that is told once the keys are in
	deadline time.Time     // of the step under way; zero once the keys are in
	confirm  time.Time     // see confirmAfter
	since    time.Time     // when data began to flow
	unkeyed  time.Time     // until when there may be no key all the same, since the firmware has roamed
	query    saQuery
	roam     roaming

	ended *ending
}

// An ending says how an association ended. All is nil if it was told to.
type ending struct {
	outcome *peer.Outcome
	refused bool       // by EAP
	next    *candidate // where to go at once
	fatal   error      // the radio is of no more use
	reason  uint16     // for the access point; 0 if it is gone already
}

func (s *station) newAssociation(c candidate) *association {
	return &association{station: s, candidate: c, supplicant: eapol.NewSupplicant(c.network.Peer, s.Log)}
}

func (a *association) progress(phase medium.Phase) medium.Progress {
	return medium.Progress{Phase: phase, Network: a.network.Name, BSSID: a.bss.Address, Frequency: a.bss.Frequency, Security: a.suite.Name()}
}

// steady reports whether the association lasted long enough for its end to be no failure.
func (a *association) steady() bool { return !a.since.IsZero() && time.Since(a.since) >= steadyAfter }

// end ends the association, unless something else already has.
func (a *association) end(e ending) {
	if a.ended == nil {
		a.ended = &e
	}
}

// abort ends the association over an error. To lose a link that worked is not yet a failure.
func (a *association) abort(reason uint16, err error) {
	outcome := &peer.Outcome{Err: err}
	if !a.since.IsZero() {
		outcome.Retry = peer.Provisional
	}
	a.end(ending{outcome: outcome, reason: reason})
}

func (a *association) run(ctx context.Context) ending {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer a.leave()

	var frames <-chan eapol.Received
	if a.network.WiFi.RawSocket || !a.radio.Abilities().ControlPort {
		var err error
		if a.socket, err = a.radio.listen(); err != nil {
			a.end(ending{fatal: explain(err)})
			return *a.ended
		}
		frames = a.socket.Frames()
	}
	for a.connect(); a.ended == nil; {
		select {
		case event, ok := <-a.radio.Events():
			if ok {
				a.handle(event)
			} else {
				a.end(ending{fatal: errDeaf})
			}
		case frame, ok := <-frames:
			if ok {
				// A raw socket does not say whether a frame came encrypted.
				a.handle(nl80211.Event{Kind: nl80211.EAPOL, Peer: frame.From, Data: frame.Data})
			} else {
				a.end(ending{fatal: explain(a.socket.Err())})
			}
		case <-medium.At(a.supplicant.Deadline()):
			a.act(a.supplicant.Expire(time.Now()))
		case <-medium.At(a.deadline):
			a.timeOut()
		case <-medium.At(a.confirm):
			a.confirmReady()
		case <-medium.At(a.query.due):
			a.repeatQuery()
		case <-medium.At(a.roam.due):
			a.lookAround(ctx)
		case found := <-a.roam.found:
			a.considerRoaming(found)
		case <-a.Reauthenticate:
			if a.handshake != nil {
				a.act(a.supplicant.Start(time.Now()))
			}
		case <-a.Ping:
		case <-ctx.Done():
			a.end(ending{reason: reasonLeaving})
		}
	}
	return *a.ended
}

func (a *association) connect() {
	a.Progress(a.progress(medium.Associating))
	a.Log.Debug("associating", "ssid", a.network.WiFi.SSID, "bssid", a.bss.Address, "signal", a.bss.Signal)
	// What the last association left must not pass for news of this one.
	for len(a.radio.Events()) > 0 {
		<-a.radio.Events()
	}
	err := a.radio.Connect(nl80211.Join{
		BSS: a.bss, SSID: []byte(a.network.WiFi.SSID), Elements: a.request(),
		AKM: uint32(a.suite.AKM), Pairwise: uint32(a.suite.Pairwise), Group: uint32(a.suite.Group), PMF: a.suite.PMF(),
		ControlPort: a.socket == nil,
	})
	switch a.deadline = time.Now().Add(stepPatience); {
	case errors.Is(err, nl80211.ErrTaken), errors.Is(err, os.ErrClosed):
		a.end(ending{fatal: explain(err)})
	case err != nil:
		a.abort(0, fault.New(fault.JoinFailed, "the driver would not join %v: %w", a.bss.Address, err))
	}
}

func (a *association) handle(e nl80211.Event) {
	switch associated := a.handshake != nil; {
	case e.Kind == nl80211.Connected && !associated && e.TimedOut:
		a.abort(0, fault.New(fault.JoinFailed, "the access point %v did not answer: it may be too far away", a.bss.Address))
	case e.Kind == nl80211.Connected && !associated && e.Code != 0:
		a.abort(0, fault.New(fault.JoinFailed, "the access point %v refused to associate (status %d): "+
			"it may be full, or bar this address", a.bss.Address, e.Code))
	case e.Kind == nl80211.Connected && !associated, e.Kind == nl80211.Roamed:
		a.associated(e)
	// Before the association, it can only be the late end of the one before.
	case e.Kind == nl80211.Disconnected && associated:
		a.disconnected(e)
	case e.Kind == nl80211.EAPOL && !associated:
		a.early = &e
	case !associated:
	case e.Kind == nl80211.EAPOL && bytes.Equal(e.Peer, a.bss.Address):
		a.receive(e.Data, e.Plaintext)
	case e.Kind == nl80211.Management || e.Kind == nl80211.UnprotectedDeauth:
		a.management(e)
	case e.Kind == nl80211.Authorised:
		if a.unkeyed = (time.Time{}); a.pending != nil && a.radio.Abilities().OwnHandshake {
			a.keyed()
		}
	case e.Kind == nl80211.ChannelSwitched:
		a.bss.Frequency = e.Frequency
		if !a.since.IsZero() {
			a.Channels.set(a.network.WiFi.SSID, e.Frequency)
			a.Progress(a.progress(medium.Connected))
		}
	case e.Kind == nl80211.SignalWeak || e.Kind == nl80211.SignalGood:
		// A scan takes the radio off the channel, so none starts before the keys are in.
		if a.roam.weak = e.Kind == nl80211.SignalWeak; !a.since.IsZero() {
			a.roam.signal(a.roam.weak)
		}
	}
}

// associated begins security afresh, with the access point that the driver has joined.
func (a *association) associated(e nl80211.Event) {
	if len(e.Peer) > 0 && !bytes.Equal(e.Peer, a.bss.Address) && !a.follow(e.Peer) {
		return
	}
	if e.Kind == nl80211.Roamed && a.radio.Abilities().OwnHandshake {
		// The firmware carries its keys along, or else the access point asks for EAP, with no key yet.
		a.unkeyed = time.Now().Add(stepPatience)
		a.Progress(a.progress(medium.Connected))
		return
	}
	a.begin(e.Data)
	if early := a.early; early != nil {
		a.early = nil
		a.handle(*early)
	}
}

func (a *association) disconnected(e nl80211.Event) {
	// An access point sends its EAP-Failure and throws us out in one breath.
	if outcome := a.supplicant.Interrupt(); outcome != nil {
		a.end(ending{outcome: outcome, refused: true})
		return
	}
	how := fmt.Sprintf("we lost the access point %v (reason %d)", a.bss.Address, e.Code)
	if e.ByAP {
		how = fmt.Sprintf("the access point %v disconnected us (reason %d)", a.bss.Address, e.Code)
	}
	switch {
	case !a.since.IsZero():
		a.abort(0, fault.New(fault.Disconnected, "%s", how))
	case a.pending != nil && !a.supplicant.Busy():
		a.abort(0, fault.New(fault.HandshakeFailed, "%s before the 4-way handshake was done: it may not hold the key that we do", how))
	default:
		a.abort(0, fault.New(fault.Disconnected, "%s before EAP was done: it may not be reaching its server", how))
	}
}

func (a *association) timeOut() {
	if a.handshake == nil {
		a.abort(reasonLeaving, fault.New(fault.JoinFailed, "the driver has not joined %v in %v", a.bss.Address, stepPatience))
	} else {
		a.abort(reasonHandshakeTimeout, fault.New(fault.HandshakeFailed, "the access point %v did not finish the 4-way handshake: "+
			"it may not have had the key from its server", a.bss.Address))
	}
}

// leave undoes all that the association has set up.
func (a *association) leave() {
	if a.ended.reason != 0 {
		if err := a.radio.Disconnect(a.ended.reason); err != nil {
			a.Log.Debug("not disconnected", "error", err)
		}
	}
	_ = a.radio.setReady(false) // the interface may be gone
	a.supplicant.Stop()         // with no Logoff, which would have the access point forget the PMK
	if a.socket != nil {
		_ = a.socket.Close()
	}
	// A cached key that did not get us in must not be offered again.
	if a.since.IsZero() && a.ended.outcome != nil && a.handshake != nil {
		a.PMKs.put(a.pmkName(), nil, peer.Outcome{})
	}
	a.wipe()
}
