package wifi

import (
	"crypto/rand"
	"errors"
	"time"

	"akasup.org/akasup/internal/base/fault"
	"akasup.org/akasup/internal/base/secret"
	"akasup.org/akasup/internal/eapol"
	"akasup.org/akasup/internal/medium"
	"akasup.org/akasup/internal/peer"
	"akasup.org/akasup/internal/wifi/nl80211"
	"akasup.org/akasup/internal/wifi/rsn"
)

func (a *association) pmkName() pmkName {
	return pmkName{a.network.WiFi.SSID, a.bss.Address.String(), a.Link.Address.String(), a.suite.AKM}
}

// request returns our RSN element, which offers a cached PMK if there is one.
func (a *association) request() []byte {
	if a.pmk == nil && !a.radio.Abilities().OwnHandshake {
		a.pmk, a.pending = a.PMKs.get(a.pmkName(), a.network)
	}
	if a.pmk == nil {
		return a.suite.Element()
	}
	return a.suite.Element(a.suite.AKM.PMKID(a.pmk, a.bss.Address, a.Link.Address))
}

// begin waits for the access point to start EAP or, on a cached PMK, the 4-way
// handshake. Sent are the elements of our request, if the driver has told us.
func (a *association) begin(sent []byte) {
	// The driver may have rewritten our element, and message 2 has to repeat what went out.
	if ours := a.request(); rsn.Find(sent, rsn.ElementRSN) == nil {
		sent = ours
	}
	if a.handshake != nil {
		a.handshake.Wipe()
	}
	a.handshake = rsn.New(rsn.Config{
		Suite: a.suite, AP: a.bss.Address, Station: a.Link.Address, Beacon: a.bss.Elements, Request: sent, Rand: rand.Reader,
	})
	if a.pmk != nil {
		a.handshake.SetPMK(a.pmk, true)
	}
	if !a.since.IsZero() {
		_ = a.radio.setReady(false) // the next true will show a failure
	}
	a.deadline, a.since, a.query = time.Now().Add(joinPatience), time.Time{}, saQuery{}
	a.supplicant.Stop()
	a.supplicant.Await(time.Now())
	a.Progress(a.progress(medium.Authenticating))
}

func (a *association) wipe() {
	if a.handshake != nil {
		a.handshake.Wipe()
	}
	a.dropPending()
}

func (a *association) dropPending() {
	if secret.Wipe(a.pmk); a.pending != nil {
		a.pending.Wipe()
	}
	a.pmk, a.pending = nil, nil
}

// receive handles an EAPOL frame of the access point's.
func (a *association) receive(frame []byte, plaintext bool) {
	if !plaintext && a.socket == nil {
		a.unkeyed = time.Time{}
	}
	switch f, err := eapol.Parse(frame); {
	case err == nil && f.Type == eapol.Key:
		a.keyFrame(frame, plaintext)
	// Anyone could send one, and end a link that works.
	case plaintext && !a.inTheClear():
		a.Log.Debug("frame discarded: it is unencrypted, and the keys are in")
	default:
		a.act(a.supplicant.Receive(time.Now(), frame))
	}
}

// inTheClear reports whether EAP still travels unencrypted.
func (a *association) inTheClear() bool { return a.since.IsZero() || time.Now().Before(a.unkeyed) }

func (a *association) send(frame []byte, plaintext bool) {
	var err error
	if a.socket != nil {
		err = a.socket.Write(frame, a.bss.Address)
	} else {
		err = a.radio.SendEAPOL(a.bss.Address, frame, plaintext)
	}
	if err != nil {
		a.Log.Debug("frame not sent", "error", err)
	}
}

// act does what the supplicant says.
func (a *association) act(out eapol.Output) {
	if out.Frame != nil {
		a.send(out.Frame, a.inTheClear())
	}
	switch o := out.Outcome; {
	case o == nil:
	case o.Err != nil:
		a.PMKs.put(a.pmkName(), nil, peer.Outcome{})
		a.end(ending{outcome: o, refused: true, reason: reason8021XFailed})
	default:
		a.authenticated(o)
	}
}

// authenticated puts the key of a successful run to use.
func (a *association) authenticated(outcome *peer.Outcome) {
	a.dropPending()
	a.pending = outcome
	pmk := rsn.PMK(outcome.MSK)
	defer secret.Wipe(pmk)

	if a.radio.Abilities().OwnHandshake {
		if a.check("the PMK", a.radio.SetPMK(a.bss.Address, pmk)) {
			a.confirm = time.Now().Add(confirmAfter)
		}
		return
	}
	a.handshake.SetPMK(pmk, false)
	a.PMKs.put(a.pmkName(), pmk, *outcome)
	if a.since.IsZero() {
		a.deadline = time.Now().Add(stepPatience)
		a.Progress(a.progress(medium.Keying))
	} else {
		a.tell() // the link stands on its old keys until the access point renews them
	}
}

func (a *association) keyFrame(frame []byte, plaintext bool) {
	if a.radio.Abilities().OwnHandshake {
		return
	}
	rekey := a.handshake.Keyed()
	var (
		result rsn.Result
		err    error
	)
	secret.Do(func() { result, err = a.handshake.Receive(frame, plaintext) })
	defer result.Wipe()
	if fatal, ok := errors.AsType[rsn.FatalError](err); ok {
		a.abort(fatal.Reason, fault.New(fault.HandshakeFailed, "we broke off the key handshake: %w", err))
		return
	} else if err != nil {
		// With no PMK to answer with, the supplicant's timer sends the Start that brings EAP.
		a.Log.Debug("key frame discarded: " + err.Error())
		return
	}
	// Some drivers send frames under the wrong key, or under none, while theirs
	// is replaced. A return on the cached PMK takes little longer.
	if rekey && result.Pairwise != nil && !a.radio.Abilities().ReplacesPairwise {
		a.Log.Info("this driver cannot change the key of a live link; joining again")
		a.end(ending{next: &a.candidate, reason: reasonLeaving})
		return
	}

	for _, key := range result.GroupKeys {
		if !a.check("a group key", a.radio.Install(nl80211.Key{Cipher: uint32(key.Cipher), Index: key.Index, Data: key.Key, Sequence: key.Sequence[:]})) {
			return
		}
		a.Log.Debug("group key installed", "cipher", key.Cipher, "index", key.Index)
	}
	// Message 4 has to leave before the key that the access point does not have yet.
	a.send(result.Reply, plaintext)
	switch {
	case result.Pairwise != nil:
		if a.check("the pairwise key", a.radio.Install(nl80211.Key{Peer: a.bss.Address, Cipher: uint32(a.suite.Pairwise), Data: result.Pairwise})) {
			a.Log.Debug("pairwise key installed", "cipher", a.suite.Pairwise)
			a.keyed()
		}
	// The access point has taken up our cached PMK, and a Start would now undo that.
	case !rekey && !a.supplicant.Authorised() && !a.supplicant.Busy():
		a.supplicant.Resume()
		a.deadline = time.Now().Add(stepPatience)
		a.Progress(a.progress(medium.Keying))
	}
}

func (a *association) check(what string, err error) bool {
	if err != nil {
		a.abort(reasonLeaving, fault.New(fault.HandshakeFailed, "the driver refused %s: %w", what, err))
	}
	return err == nil
}

// keyed opens the link, if it is not open yet, now that its keys are in.
func (a *association) keyed() {
	if a.unkeyed = (time.Time{}); !a.since.IsZero() {
		a.tell()
		return
	}
	if !a.check("to open the port", errors.Join(a.radio.Authorise(a.bss.Address), a.radio.setReady(true))) {
		return
	}
	a.since, a.deadline, a.confirm = time.Now(), time.Time{}, time.Now().Add(confirmAfter)
	a.supplicant.Resume() // a run that a stray request has opened must not end this link
	a.roam.signal(a.roam.weak)
	a.Log.Info("joined", "ssid", a.network.WiFi.SSID, "bssid", a.bss.Address, "mhz", a.bss.Frequency,
		"security", a.suite.Name(), "cipher", a.suite.Pairwise, "pmf", a.suite.PMF())
	a.Channels.set(a.network.WiFi.SSID, a.bss.Frequency)
	a.tell()
	a.Progress(a.progress(medium.Connected))
	if err := a.radio.WatchSignal(a.network.WiFi.RoamBelow); err != nil {
		a.Log.Debug("the driver does not report a weak signal", "error", err)
	}
}

func (a *association) confirmReady() {
	switch a.confirm = (time.Time{}); {
	case a.pending != nil && a.radio.Abilities().OwnHandshake:
		a.keyed()
	case !a.since.IsZero():
		a.check("to open the port", a.radio.setReady(true))
	}
}

// tell reports the success that is pending, if there is one.
func (a *association) tell() {
	if outcome := a.pending; outcome != nil {
		a.pending = nil
		a.Outcome(outcome)
	}
}
