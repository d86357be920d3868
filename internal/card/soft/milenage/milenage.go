// Package milenage implements the example AKA algorithms of TS 35.206 and the
// tokens of TS 33.102 6.3 that are built from them. Only the software card and
// the lab use it: a real card keeps its algorithm and its key to itself.
package milenage

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/subtle"
	"encoding/binary"

	"akasup.org/akasup/internal/base/secret"
)

// MaxSQN is the largest sequence number: they have 48 bits.
const MaxSQN = 1<<48 - 1

type block = [16]byte

// A Subscriber computes with one subscriber's K and OPc.
type Subscriber struct {
	cipher cipher.Block
	opc    block
}

// New returns the algorithms keyed with k and opc.
func New(k, opc [16]byte) *Subscriber {
	c, _ := aes.NewCipher(k[:]) // fails only on a wrong key size
	return &Subscriber{c, opc}
}

// Respond returns RES, CK and IK: the functions f2, f3 and f4.
func (s *Subscriber) Respond(rand [16]byte) (res []byte, ck, ik secret.Key) {
	return s.out(2, rand)[8:], s.out(3, rand), s.out(4, rand)
}

// AUTN returns the network's token, SQN^AK | AMF | MAC-A (TS 33.102 6.3.2).
func (s *Subscriber) AUTN(rand [16]byte, sqn uint64, amf [2]byte) (autn [16]byte) {
	subtle.XORBytes(autn[:6], sqnBytes(sqn), s.out(2, rand))
	copy(autn[6:], amf[:])
	copy(autn[8:], s.out1(rand, sqn, amf)[:8])
	return autn
}

// OpenAUTN returns the sequence number in autn, and whether its MAC is right.
func (s *Subscriber) OpenAUTN(rand, autn [16]byte) (sqn uint64, ok bool) {
	sqn = unmask(autn[:6], s.out(2, rand))
	want := s.AUTN(rand, sqn, [2]byte(autn[6:8]))
	return sqn, subtle.ConstantTimeCompare(want[:], autn[:]) == 1
}

// AUTS returns the card's resynchronisation token, SQN^AK* | MAC-S, whose MAC
// is taken over an AMF of zero (TS 33.102 6.3.3).
func (s *Subscriber) AUTS(rand [16]byte, sqn uint64) (auts [14]byte) {
	subtle.XORBytes(auts[:6], sqnBytes(sqn), s.out(5, rand))
	copy(auts[6:], s.out1(rand, sqn, [2]byte{})[8:])
	return auts
}

// OpenAUTS returns the sequence number in auts, and whether its MAC is right.
func (s *Subscriber) OpenAUTS(rand [16]byte, auts [14]byte) (sqn uint64, ok bool) {
	sqn = unmask(auts[:6], s.out(5, rand))
	want := s.AUTS(rand, sqn)
	return sqn, subtle.ConstantTimeCompare(want[:], auts[:]) == 1
}

// GSM returns SRES and Kc by the conversions c2 and c3 (TS 33.102 6.8.1.2).
func (s *Subscriber) GSM(rand [16]byte) (sres, kc secret.Key) {
	res, ck, ik := s.Respond(rand)
	return fold(res, 4), fold(append(ck, ik...), 8)
}

// out1 returns OUT1 of TS 35.206 4.1: f1 and then f1*.
func (s *Subscriber) out1(rand block, sqn uint64, amf [2]byte) []byte {
	half := append(sqnBytes(sqn), amf[:]...)
	in := block(append(half, half...))
	out := xor(s.encrypt(xor(s.temp(rand), rotate(xor(in, s.opc), 64))), s.opc)
	return out[:]
}

// out returns OUT2 to OUT5 of TS 35.206 4.1.
func (s *Subscriber) out(n int, rand block) []byte {
	in := rotate(xor(s.temp(rand), s.opc), 32*(n-2)) // r2 to r5 are 0, 32, 64, 96
	in[15] ^= 1 << (n - 2)                           // c2 to c5 are 1, 2, 4, 8
	out := xor(s.encrypt(in), s.opc)
	return out[:]
}

func (s *Subscriber) temp(rand block) block { return s.encrypt(xor(rand, s.opc)) }

func (s *Subscriber) encrypt(b block) block {
	s.cipher.Encrypt(b[:], b[:])
	return b
}

func xor(a, b block) block {
	subtle.XORBytes(a[:], a[:], b[:])
	return a
}

func rotate(b block, bits int) block { return block(append(b[bits/8:], b[:bits/8]...)) }

// fold XORs together the size-byte pieces of b.
func fold(b []byte, size int) []byte {
	out := make([]byte, size)
	for i, v := range b {
		out[i%size] ^= v
	}
	return out
}

func sqnBytes(sqn uint64) []byte { return binary.BigEndian.AppendUint64(nil, sqn)[2:] }

func unmask(masked, ak []byte) uint64 {
	var sqn [8]byte
	subtle.XORBytes(sqn[2:], masked, ak)
	return binary.BigEndian.Uint64(sqn[:])
}
