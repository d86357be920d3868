package peer

import (
	"errors"
	"slices"

	"akasup.org/akasup/internal/base/fault"
	"akasup.org/akasup/internal/eap/aka"
)

// reauthenticate answers a request for fast re-authentication, which is the
// same in all three methods and does not touch the card (RFC 4187 5.4).
func (x *exchange) reauthenticate(m aka.Message) ([]byte, error) {
	const step = "fast re-authentication"
	r := x.reauth
	// RFC 4187 9.7: only for the identity that we have just offered.
	if r == nil || r.outcome.Method != x.method {
		return nil, malformed("request", errors.New("a Reauthentication that we had not offered"))
	}
	if !x.Cache.open() {
		return nil, cardError{refuse(fault.NoCard, step, "the card has been taken out")}
	}
	if !r.keys.Verify(m, nil) {
		return nil, refuse(fault.BadMAC, step, "its AT_MAC is wrong: the packet was forged, or changed on the way")
	}
	hidden, err := r.keys.Decrypt(m)
	if err != nil {
		return nil, malformed(step, err)
	}
	counter, nonceS := hidden.Number(aka.AtCounter), hidden.Get(aka.AtNonceS)
	if counter <= r.counter {
		return x.counterTooSmall(m, counter, nonceS)
	}

	x.keys, x.counter, x.reauth = r.keys, counter, nil
	x.keys.Renew(x.method, x.keyed(), counter, nonceS)
	x.next, x.used = hidden, slices.Concat(r.used, []string{r.identity})
	x.outcome = r.outcome
	x.outcome.Fast = true
	x.outcome.SessionID = slices.Concat([]byte{byte(x.method)}, nonceS, m.Get(aka.AtMAC)) // RFC 9048 6
	attrs, err := x.keys.Encrypt(x.Rand, aka.Number(aka.AtCounter, counter))
	if err != nil {
		return nil, err
	}
	return x.answer(m, attrs, nonceS)
}

// counterTooSmall asks for a full authentication, and takes nothing from a
// request that may be a replay (RFC 4187 5.5).
func (x *exchange) counterTooSmall(m aka.Message, counter uint16, nonceS []byte) ([]byte, error) {
	defer x.dropReauth()
	x.sim.final = false // RFC 4186 5.5: a Start follows
	x.Log.Info("the server's re-authentication counter is not fresh; asking for a full authentication")
	attrs, err := x.reauth.keys.Encrypt(x.Rand, aka.Flag(aka.AtCounterTooSmall), aka.Number(aka.AtCounter, counter))
	if err != nil {
		return nil, err
	}
	checkcode, err := x.checkcode(m)
	if err != nil {
		return nil, err
	}
	return x.reauth.keys.Sign(aka.Reply(m.Packet, m.Subtype, append(attrs, checkcode...)...), nonceS), nil
}
