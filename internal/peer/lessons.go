package peer

import (
	"slices"

	"akasup.org/akasup/internal/base/fault"
	"akasup.org/akasup/internal/eap"
	"akasup.org/akasup/internal/identity"
)

// An opening is what we open a run with: a kind of identity, made for a method.
type opening struct {
	pseudonym bool
	method    eap.Type
}

// Lessons are what failures teach the next run. Each is drawn once in a row, so
// that no server can have us try for ever and wear out the card.
type lessons struct {
	restarted  bool
	primeOnly  bool
	triedSpare bool
	refused    []opening
	lead       eap.Type // the method that last succeeded, or 0
}

// learn takes in the outcome of a run, and says how soon to try again.
func (l *lessons) learn(o *Outcome, r *run) Retry {
	switch code := fault.CodeOf(o.Err); {
	case o.Err == nil:
		// A network on which insisting has worked is asked the same way next time.
		*l = lessons{primeOnly: l.primeOnly, lead: o.Method}
		return Later
	// The budget fills up again within seconds.
	case code == fault.RateLimited:
		return Soon
	// RFC 9678 6.3: after an invalid public key, all starts again from the beginning.
	case code == fault.BadPublicKey && !l.restarted:
		l.restarted = true
		return Soon
	// The server says that it has EAP-AKA', so a Nak will get us that.
	case code == fault.BiddingDown && !l.primeOnly:
		l.primeOnly = true
		return Soon
	// The server may have gone over to a pseudonym whose EAP-Success we never got.
	case code == fault.IdentityWithheld && r.pseudonymFor != 0 && !l.triedSpare && r.Identities.SwapSpare(r.pseudonymFor):
		l.triedSpare = true
		return Provisional
	case code == fault.IdentityRefused && l.another(o.Identity, r):
		return Provisional
	}
	*l = lessons{lead: l.lead}
	return Later
}

// another notes an identity that was refused, and reports whether there is
// another to try. A server should ask for one itself (RFC 4187 4.1.4, 4.1.7), but
// some just refuse a temporary identity that they have forgotten, or a first
// digit that is not their method's.
func (l *lessons) another(refused identity.Kind, r *run) bool {
	switch {
	case refused == identity.Reauthentication: // it is spent in any case
		return true
	case refused == identity.Pseudonym:
		l.refused = append(l.refused, opening{true, r.pseudonymFor})
		return true
	case r.exchange != nil || r.Identities.Outer != "" || refused != identity.Clear && refused != identity.Anonymous:
		return false
	}
	l.refused = append(l.refused, opening{false, r.openedFor})
	return slices.ContainsFunc(r.methods, func(m eap.Type) bool { return !slices.Contains(l.refused, opening{false, m}) })
}
