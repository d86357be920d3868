package peer

import (
	"akasup.org/akasup/internal/fault"
	"akasup.org/akasup/internal/identity"
	"akasup.org/akasup/internal/policy"
)

// Lessons are what one failure teaches the next run. Each is drawn once in a
// row, so that no server can have us try for ever and wear out the card.
type lessons struct {
	restarted    bool
	primeOnly    bool
	noPseudonyms bool
}

// learn takes in an outcome, and says how soon to try again.
func (l *lessons) learn(o *Outcome, p policy.Policy) Retry {
	switch code := fault.CodeOf(o.Err); {
	// RFC 9678 6.3: after an invalid public key, all starts again from the beginning.
	case code == fault.BadPublicKey && !l.restarted:
		l.restarted = true
		return Soon
	// The server says that it has EAP-AKA', so a Nak will get us that.
	case code == fault.BiddingDown && !l.primeOnly:
		l.primeOnly = true
		return Soon
	// A server that has forgotten a temporary identity should ask for another
	// (RFC 4187 4.1.7), but some just refuse. This one is spent in any case.
	case code == fault.IdentityRefused && o.Identity == identity.Reauthentication:
		return Provisional
	case code == fault.IdentityRefused && o.Identity == identity.Pseudonym && p.IdentityPrivacy != policy.Require:
		l.noPseudonyms = true
		return Provisional
	}
	// A network on which insisting has worked is asked the same way next time.
	*l = lessons{primeOnly: l.primeOnly && o.Err == nil}
	return Later
}
