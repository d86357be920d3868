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

// A fallback is how failures change the next run. Each is taken once in a row, so
// that no server can have us try for ever and wear out the card.
type fallback struct {
	restarted  bool
	cameLate   bool
	primeOnly  bool
	triedSpare bool
	refused    []opening
	lead       eap.Type // the method that last succeeded, or 0
}

// next takes in the outcome of a run, and says how soon to try again.
func (f *fallback) next(o *Outcome, r *run) Retry {
	switch code := fault.CodeOf(o.Err); {
	case o.Err == nil:
		// A network on which insisting has worked is asked the same way next time.
		*f = fallback{primeOnly: f.primeOnly, lead: o.Method}
		return Later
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
	// The server may have gone over to a pseudonym whose EAP-Success we never got.
	case code == fault.IdentityWithheld && r.pseudonymFor != 0 && !f.triedSpare && r.Identities.SwapSpare(r.pseudonymFor):
		f.triedSpare = true
		return Provisional
	case code == fault.IdentityRefused && f.another(o.Identity, r):
		return Provisional
	}
	*f = fallback{lead: f.lead}
	return Later
}

// another notes an identity that was refused, and reports whether there is
// another to try. A server should ask for one itself (RFC 4187 4.1.4, 4.1.7), but
// some just refuse a temporary identity that they have forgotten, or a first
// digit that is not their method's.
func (f *fallback) another(refused identity.Kind, r *run) bool {
	switch {
	case refused == identity.Reauthentication: // it is spent in any case
		return true
	case refused == identity.Pseudonym:
		f.refused = append(f.refused, opening{true, r.pseudonymFor})
		return true
	case r.exchange != nil || r.Identities.Outer != "" || refused != identity.Clear && refused != identity.Anonymous:
		return false
	}
	f.refused = append(f.refused, opening{false, r.openedFor})
	return slices.ContainsFunc(r.methods, func(m eap.Type) bool { return !slices.Contains(f.refused, opening{false, m}) })
}
