package aka

import (
	"crypto/hkdf"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"slices"

	"akasup.org/akasup/internal/secret"
)

// KDFDefault is the one value of AT_KDF that is defined (RFC 9048 3.2).
const KDFDefault uint16 = 1

// Keys are the keys of one authentication.
type Keys struct {
	Encr, Aut secret.Key // protect AT_ENCR_DATA and AT_MAC
	Re        secret.Key // seeds fast re-authentication
	MSK, EMSK secret.Key // are exported
}

// Wipe overwrites the keys.
func (k *Keys) Wipe() { secret.Wipe(k.Encr, k.Aut, k.Re, k.MSK, k.EMSK) }

// BindToNetwork returns CK' and IK', which tie the card's keys to the name of
// the access network (RFC 9048 3.3, by TS 33.402 A.2).
func BindToNetwork(ck, ik secret.Key, name string, autn [16]byte) (ckPrime, ikPrime secret.Key) {
	key := slices.Concat(ck, ik)
	defer secret.Wipe(key)

	input := []byte{0x20} // FC; each parameter then comes before its length
	for _, parameter := range [][]byte{[]byte(name), autn[:6]} {
		input = binary.BigEndian.AppendUint16(append(input, parameter...), uint16(len(parameter)))
	}
	h := hmac.New(sha256.New, key)
	h.Write(input)
	out := keyStream(h.Sum(nil))
	return out.next(16), out.next(16)
}

// DerivePrime returns the keys of a full EAP-AKA' authentication (RFC 9048
// 3.3). With an ECDHE secret in shared, K_re, MSK and EMSK come from it as
// well, and K_encr and K_aut stay the same (RFC 9678 6.3).
func DerivePrime(ckPrime, ikPrime secret.Key, identity string, shared secret.Key) *Keys {
	mk := prfPrime("EAP-AKA'"+identity, 208, ikPrime, ckPrime)
	k := &Keys{Encr: mk.next(16), Aut: mk.next(32)}
	if shared != nil {
		clear(mk)
		mk = prfPrime("EAP-AKA' FS"+identity, 160, ikPrime, ckPrime, shared)
	}
	k.Re, k.MSK, k.EMSK = mk.next(32), mk.next(64), mk.next(64)
	return k
}

// prfPrime is PRF' (RFC 9048 3.4.1), which is HKDF-Expand by another name. Its
// key is the parts end to end.
func prfPrime(label string, length int, parts ...secret.Key) keyStream {
	key := slices.Concat(parts...)
	defer secret.Wipe(key)
	out, err := hkdf.Expand(sha256.New, key, label, length)
	if err != nil {
		panic(err) // only for a length past 8160 bytes
	}
	return out
}

// A keyStream is the output of a PRF, to be cut into keys.
type keyStream []byte

func (s *keyStream) next(n int) secret.Key {
	key := (*s)[:n:n]
	*s = (*s)[n:]
	return secret.Key(key)
}
