package peer

import (
	"crypto/hmac"
	"errors"
	"fmt"
	"slices"
	"strings"

	"akasup.org/akasup/internal/aka"
	"akasup.org/akasup/internal/fault"
	"akasup.org/akasup/internal/netname"
	"akasup.org/akasup/internal/policy"
	"akasup.org/akasup/internal/secret"
	"akasup.org/akasup/internal/usim"
)

// maxResyncs bounds the Synchronization-Failures of one exchange. One is
// enough for a server that works; the second allows for a spare vector.
const maxResyncs = 2

// challenge answers EAP-Request/AKA'-Challenge. All that can be checked without
// the card comes first, then AUTN, and only then any curve arithmetic
// (RFC 9678 7.3).
func (x *exchange) challenge(m aka.Message) ([]byte, error) {
	if len(m.Get(aka.AtRAND)) != 16 {
		return nil, malformed("challenge", errors.New("a malformed AT_RAND"))
	}
	rand, autn := [16]byte(m.Get(aka.AtRAND)), [16]byte(m.Get(aka.AtAUTN))

	group, request, err := x.negotiate(m)
	if err != nil {
		return nil, err
	}
	if request != nil {
		x.phase = negotiating
		return request, nil
	}
	if err := x.checkBinding(m, autn); err != nil {
		return nil, err
	}

	answer, err := x.askCard(rand, autn)
	if err != nil {
		return nil, err
	}
	if answer.AUTS != nil {
		return x.resynchronise(m, answer.AUTS)
	}
	defer secret.Wipe(answer.CK, answer.IK)

	attrs := aka.Attrs{{Type: aka.AtRES, Data: answer.RES}}
	var shared secret.Key
	if group != aka.NoGroup {
		var public aka.Attr
		if public, shared, err = x.agree(group, m.Get(aka.AtPubECDHE)); err != nil {
			return nil, err
		}
		defer secret.Wipe(shared)
		attrs = append(attrs, public)
	}
	x.derivePrime(answer, string(m.Get(aka.AtKDFInput)), autn, shared)

	if !x.keys.Verify(m, nil) {
		return nil, refuse(fault.BadMAC, "challenge", "the card accepted AUTN, but AT_MAC is wrong: the server derived its keys "+
			"from another identity or network name, or the packet was changed on the way; the card's key is right")
	}
	if _, err := x.keys.Decrypt(m); err != nil {
		return nil, malformed("challenge", err)
	}
	x.outcome.Group = group
	x.outcome.SessionID = slices.Concat([]byte{byte(x.method)}, rand[:], autn[:]) // RFC 9048 6
	return x.answer(m, attrs)
}

// checkBinding checks what ties an EAP-AKA' challenge to this kind of access.
func (x *exchange) checkBinding(m aka.Message, autn [16]byte) error {
	// RFC 9048 3.5; RFC 4187 6.3.1.
	if !m.Has(aka.AtKDFInput) {
		return malformed("challenge", errors.New("no AT_KDF_INPUT"))
	}
	name := netname.Name(m.Get(aka.AtKDFInput))
	x.outcome.NetworkName = netname.Name(x.IMSI.Mask(string(name)))
	x.outcome.NameMismatch = !x.Expected.Matches(name)
	switch {
	// RFC 9048 3.1.
	case name == "":
		return reject(fault.Protocol, "its network name (AT_KDF_INPUT) is empty: the server has none set")
	case x.outcome.NameMismatch && x.Policy.NameMismatch == policy.Fail:
		return reject(fault.NameMismatch, `it gives the network name %.64q where %q is expected, and name_mismatch = "fail": `+
			`if that name is right for this network, set network_name to it`, x.outcome.NetworkName, x.Expected)
	// RFC 9048 3.3: the first bit of AMF, which follows SQN.
	case autn[6]&0x80 == 0:
		return reject(fault.BadAUTN, "its AUTN lacks the AMF separation bit: the operator made this vector for EAP-AKA or 3G, not EAP-AKA'")
	}
	return nil
}

func (x *exchange) askCard(rand, autn [16]byte) (usim.Answer, error) {
	x.Log.Debug("handing RAND and AUTN to the card")
	answer, err := x.Card.Authenticate(rand, autn)
	switch {
	case err == nil:
		return answer, nil
	case fault.CodeOf(err) == fault.BadAUTN:
		return answer, reject(fault.BadAUTN, "%w", err)
	}
	// Authentication-Reject would tell the operator that someone forged its network.
	return answer, fmt.Errorf("we could not answer the server's challenge: %w", err)
}

// resynchronise tells the server the card's sequence number (RFC 4187 9.6).
func (x *exchange) resynchronise(m aka.Message, auts []byte) ([]byte, error) {
	if x.resyncs == maxResyncs {
		return nil, refuse(fault.NoResync, "challenge", "its sequence number is still stale after %d resynchronisations: "+
			"the server does not resynchronise, or someone is replaying old challenges", maxResyncs)
	}
	x.resyncs++
	x.phase = resynchronising
	x.Log.Info("the card has seen newer challenges; asking the server to resynchronise")
	// RFC 9048 3.2: with a copy of AT_KDF. RFC 9678 6.5.7: with no AT_KDF_FS.
	attrs := append(aka.Attrs{{Type: aka.AtAUTS, Data: auts}}, aka.Numbers(aka.AtKDF, m.Numbers(aka.AtKDF))...)
	return aka.Reply(m.Packet, aka.SynchronizationFailure, attrs...).Marshal(), nil
}

// agree does our half of ECDHE, with a key that is made for this challenge
// and dropped at once (RFC 9678 6.1).
func (x *exchange) agree(group aka.Group, theirs []byte) (public aka.Attr, shared secret.Key, err error) {
	ours, err := aka.NewEphemeral(group, x.Rand)
	if err != nil {
		return public, nil, err
	}
	// RFC 9678 6.3: after an invalid key, all starts again from the beginning.
	// The lower layer sees to that on this code.
	if shared, err = ours.Agree(theirs); err != nil {
		return public, nil, refuse(fault.BadPublicKey, "challenge", "it sent %w: the server is faulty, or the packet was changed on the way", err)
	}
	return ours.Public(), shared, nil
}

func (x *exchange) derivePrime(answer usim.Answer, name string, autn [16]byte, shared secret.Key) {
	// RFC 9048 3.1: the name as received, whatever we expected.
	ck, ik := aka.BindToNetwork(answer.CK, answer.IK, name, autn)
	defer secret.Wipe(ck, ik)
	// RFC 9048 5.3.1, by TS 33.501 F.3: in 5G the bare IMSI, whatever was sent.
	identity := x.identity
	if strings.HasPrefix(name, "5G:") {
		identity = x.IMSI.Digits()
	}
	x.keys = aka.DerivePrime(ck, ik, identity, shared)
}

// answer completes the response to a request whose AT_MAC has verified.
func (x *exchange) answer(m aka.Message, attrs aka.Attrs) ([]byte, error) {
	// RFC 4187 10.13.
	if m.Has(aka.AtCheckcode) {
		checkcode := aka.Checkcode(x.method, x.identityRounds)
		if !hmac.Equal(m.Get(aka.AtCheckcode), checkcode) {
			return nil, refuse(fault.Tampered, "challenge", "its AT_CHECKCODE does not match the identity messages that we saw: "+
				"something on the link changed them")
		}
		attrs = append(attrs, aka.Attr{Type: aka.AtCheckcode, Data: checkcode})
	}
	// RFC 4187 6.2: only if the server asks.
	if x.resultInd = m.Has(aka.AtResultInd); x.resultInd {
		attrs = append(attrs, aka.Flag(aka.AtResultInd))
	}
	x.phase = answered
	return x.keys.Sign(aka.Reply(m.Packet, m.Subtype, attrs...), nil), nil
}
