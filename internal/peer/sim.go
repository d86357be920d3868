package peer

import (
	"errors"
	"fmt"
	"io"
	"slices"

	"akasup.org/akasup/internal/base/fault"
	"akasup.org/akasup/internal/base/secret"
	"akasup.org/akasup/internal/eap/aka"
)

// simState is what the Start rounds of EAP-SIM leave for its challenge.
type simState struct {
	starts   int
	final    bool   // no further Start may come
	nonceMT  []byte // nil if the last round was for a fast re-authentication
	versions []byte // the server's list, as sent
}

// simStart answers EAP-Request/SIM/Start (RFC 4186 4.2.5).
func (x *exchange) simStart(m aka.Message) ([]byte, error) {
	const step = "EAP-SIM Start"
	versions := m.Get(aka.AtVersionList)
	switch {
	// RFC 4186 4.2.5, 9.1: three at most, and none after one that asked for the
	// permanent identity or for none. AT_ANY_ID_REQ can thus only come first.
	case x.sim.starts == 3 || x.sim.final:
		return nil, malformed(step, errors.New("one Start too many"))
	case len(versions) == 0 || len(versions)%2 != 0:
		return nil, malformed(step, errors.New("a malformed AT_VERSION_LIST"))
	// RFC 4186 4.1.
	case !slices.Contains(m.Numbers(aka.AtVersionList), aka.SIMVersion):
		return nil, clientError{aka.UnsupportedVersion, refuse(fault.NoCommonMethod, step,
			"its versions %v lack 1, the only one defined", numbers(m.Numbers(aka.AtVersionList)))}
	}
	attrs, err := x.answerIDRequest(m)
	if err != nil {
		return nil, err
	}
	x.sim = simState{starts: x.sim.starts + 1, final: attrs == nil || m.Has(aka.AtPermanentIDReq)}

	// RFC 4186 9.2: these go with all but a re-authentication identity. Some
	// servers need the order of the RFC's figures. The keys of such an identity are kept
	// through a Start that asks for none: hostapd may go on with a Reauthentication.
	if attrs == nil || x.reauth == nil {
		x.sim.nonceMT, x.sim.versions = make([]byte, 16), versions
		if _, err := io.ReadFull(x.Rand, x.sim.nonceMT); err != nil {
			return nil, fmt.Errorf("no randomness for AT_NONCE_MT: %w", err)
		}
		attrs = append(attrs, aka.Attr{Type: aka.AtNonceMT, Data: x.sim.nonceMT}, aka.Number(aka.AtSelectedVersion, aka.SIMVersion))
	}
	return aka.Reply(m.Packet, aka.SIMStart, attrs...).Marshal(), nil
}

// simChallenge answers EAP-Request/SIM/Challenge (RFC 4186 9.3).
func (x *exchange) simChallenge(m aka.Message) ([]byte, error) {
	if x.sim.nonceMT == nil {
		return nil, malformed("challenge", errors.New("it before a Start round for full authentication"))
	}
	x.dropReauth()
	rands, err := checkRANDs(m.Get(aka.AtRAND))
	if err != nil {
		return nil, err
	}

	if err := x.spend(len(rands)); err != nil {
		return nil, unanswerable(err)
	}
	x.Log.Debug("handing the RANDs to the card")
	sreses, kcs := make(secret.Key, 0, 3*4), make(secret.Key, 0, 3*8)
	defer func() { secret.Wipe(sreses, kcs) }()
	for _, rand := range rands {
		sres, kc, err := x.Card.GSM(rand)
		if err != nil {
			return nil, unanswerable(err)
		}
		sreses, kcs = append(sreses, sres...), append(kcs, kc...)
		secret.Wipe(sres, kc)
	}
	x.keys = aka.DeriveSIM(kcs, x.keyed(), x.sim.nonceMT, x.sim.versions)

	// With no AUTN, this MAC is the server's only proof.
	if !x.keys.Verify(m, x.sim.nonceMT) {
		return nil, refuse(fault.BadMAC, "challenge", "its AT_MAC is wrong: the server does not hold this card's key, "+
			"or derived its keys from another identity")
	}
	if x.next, err = x.keys.Decrypt(m); err != nil {
		return nil, malformed("challenge", err)
	}
	x.outcome.SessionID = slices.Concat([]byte{byte(x.method)}, m.Get(aka.AtRAND), x.sim.nonceMT) // RFC 5247 appendix A
	return x.answer(m, nil, sreses)
}

// checkRANDs holds AT_RAND to RFC 4186 10.9: two or three, all different.
func checkRANDs(data []byte) ([][16]byte, error) {
	if len(data)%16 != 0 || len(data) > 3*16 {
		return nil, malformed("challenge", errors.New("a malformed AT_RAND"))
	}
	var rands [][16]byte
	for rand := range slices.Chunk(data, 16) {
		if slices.Contains(rands, [16]byte(rand)) {
			return nil, malformed("challenge", errors.New("one RAND twice"))
		}
		rands = append(rands, [16]byte(rand))
	}
	if len(rands) < 2 {
		return nil, clientError{aka.TooFewChallenges, malformed("challenge", errors.New("fewer than two RANDs"))}
	}
	return rands, nil
}
