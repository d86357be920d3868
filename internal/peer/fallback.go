package peer

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"akasup.org/akasup/internal/base/fault"
	"akasup.org/akasup/internal/eap"
	"akasup.org/akasup/internal/identity"
	"akasup.org/akasup/internal/policy"
)

// A fallback is how failures change the next run, beside its opening. Each is taken once
// in a row, so that no server can have us try for ever and wear out the card.
type fallback struct {
	restarted bool
	cameLate  bool
	primeOnly bool
}

// next takes in the outcome of a run, and says how soon to try again.
// Another says that the identity is to blame, and that we have one more.
func (f *fallback) next(err error, r *run, another bool) Retry {
	switch code := fault.CodeOf(err); {
	case err == nil:
		// A network on which insisting has worked is asked the same way next time.
		*f = fallback{primeOnly: f.primeOnly}
		return Later
	case another:
		return Provisional
	// The budget fills up again within seconds.
	case code == fault.RateLimited:
		return Soon
	// RFC 9678 6.3: after an invalid public key, all starts again from the beginning.
	case code == fault.BadPublicKey && !f.restarted:
		f.restarted = true
		return Soon
	// hostapd may greet a new association with the last request of a run that was
	// cut short. We lack the identities and keys that it builds on, so it shows nothing.
	case r.midway && !f.cameLate && (code == fault.BadMAC || code == fault.Tampered || code == fault.Protocol):
		f.cameLate = true
		return Provisional
	// The server says that it has EAP-AKA', so a Nak will get us that.
	case code == fault.BiddingDown && !f.primeOnly:
		f.primeOnly = true
		return Soon
	}
	*f = fallback{}
	return Later
}

// blame remembers that a run has failed. It reports whether that was plainly for its
// identity, and there is another to try.
func (p *Peer) blame(r *run, err error) (another bool) {
	if !p.blamable(r, err) {
		return false
	}
	code := fault.CodeOf(err)
	if r.last.Kind == identity.Reauthentication {
		r.Identities.Note(func(m *identity.Memory) {
			m.FastFailures, m.FastFailedAt = min(m.FastFailures+1, 2), r.Identities.Now()
		})
		return code != fault.Timeout && code != fault.AccessDenied
	}
	failure := identity.Failure{Opening: r.opening, Outright: code == fault.IdentityRefused || r.turnedAway(err) && r.opening.Insist}
	if x := r.exchange; x != nil {
		failure.Ran = x.method
		// strongSwan answers a pseudonym that it does not know by asking for any identity again.
		tripped := code == fault.IdentityWithheld || code == fault.Protocol && x.phase == identifying && !r.midway
		failure.Outright = failure.Outright || tripped && r.opening.Pseudonymous()
	}
	r.Identities.Note(func(m *identity.Memory) { another = r.moveOn(m, failure, p.methods()) && failure.Outright })
	return another
}

// blamable reports whether a run's failure says anything about the identity that it presented.
func (p *Peer) blamable(r *run, err error) bool {
	_, ourFault := errors.AsType[cardError](err)
	switch code := fault.CodeOf(err); {
	case r.last.Kind == "", ourFault, errors.Is(err, context.Canceled), (code == fault.Timeout || r.ignored == eap.Success) && p.keptAlive():
		return false
	// The profile's outer identity has kept the pseudonym from being sent at all.
	case r.opening.Pseudonymous() && r.last.Kind == identity.Anonymous && !p.InMethod():
		return false
	// It was our settings that ended the run, and another digit would not change them.
	case !r.opening.Pseudonymous() && r.last.Kind != identity.Reauthentication:
		return !slices.Contains([]fault.Code{fault.IdentityWithheld, fault.CertificateExpired, fault.NameMismatch, fault.NoForwardSecrecy}, code)
	}
	return true
}

// turnedAway reports whether a run was refused before any method began.
func (r *run) turnedAway(err error) bool {
	return r.exchange == nil && (fault.CodeOf(err) == fault.IdentityRefused || fault.CodeOf(err) == fault.NoCommonMethod)
}

// cause returns what to tell of a failed run. That the server turns our other
// identities away is no news beside what went wrong with the one that it took up.
func (p *Peer) cause(r *run, err error) error {
	_, ourFault := errors.AsType[cardError](err)
	switch recent := slices.ContainsFunc(r.memory.Failures, func(f identity.Failure) bool { return !f.Pseudonymous() }); {
	case r.exchange != nil && !r.opening.Pseudonymous() && !ourFault:
		p.furthest = err
	case r.turnedAway(err) && p.furthest != nil && recent:
		return p.furthest
	case !recent:
		p.furthest = nil
	}
	return err
}

// advise adds what to do to a failure that may be a forgotten pseudonym's, where no other identity may be sent.
func (r *run) advise(err error) error {
	if r.Policy.IdentityPrivacy != policy.Require || r.last.Kind != identity.Pseudonym || r.exchange != nil && r.exchange.phase >= answered {
		return err
	}
	const advice = `identity_privacy = "require" allows no other identity: join once with "prefer" to be given a new one, or set suci or imsi_certificate`
	switch fault.CodeOf(err) {
	case fault.IdentityRefused:
		return fault.New(fault.IdentityWithheld, "%w, and %s", err, advice)
	case fault.Timeout, fault.Protocol, fault.NoCommonMethod, fault.BadAUTN, fault.BadMAC:
		return fmt.Errorf("%w; or the server has forgotten our pseudonym, and %s", err, advice)
	}
	return err
}
