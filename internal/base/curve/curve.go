// Package curve is Diffie-Hellman on X25519 and P-256 as 3GPP and RFC 9678 use
// it: with compressed P-256 points, and keys drawn from a given source.
package curve

import (
	"crypto/ecdh"
	"errors"
	"fmt"
	"io"
	"math/big"
	"slices"

	"akasup.org/akasup/internal/base/secret"
)

// A Curve is one of the two.
type Curve bool

// The curves.
const (
	X25519 Curve = false
	P256   Curve = true
)

func (c Curve) ecdh() ecdh.Curve {
	if c == P256 {
		return ecdh.P256()
	}
	return ecdh.X25519()
}

// PublicLength returns the length of a public key.
func (c Curve) PublicLength() int {
	if c == P256 {
		return 33
	}
	return 32
}

// A Key is a key pair.
type Key struct {
	curve   Curve
	private *ecdh.PrivateKey
}

// NewKey draws a key pair.
func (c Curve) NewKey(random io.Reader) (*Key, error) {
	scalar := make(secret.Key, 32)
	defer secret.Wipe(scalar)
	for {
		if _, err := io.ReadFull(random, scalar); err != nil {
			return nil, fmt.Errorf("no randomness for a key: %w", err)
		}
		// One P-256 scalar in 2^32 is out of range (SP 800-56A 5.6.1.2.2).
		if key, err := c.LoadKey(scalar); err == nil || c != P256 {
			return key, err
		}
	}
}

// LoadKey returns the key pair of a private scalar.
func (c Curve) LoadKey(scalar secret.Key) (*Key, error) {
	private, err := c.ecdh().NewPrivateKey(scalar)
	if err != nil {
		return nil, err
	}
	return &Key{c, private}, nil
}

// Public returns the public key.
func (k *Key) Public() []byte {
	point := k.private.PublicKey().Bytes()
	if k.curve == P256 {
		// SEC 1 2.3.3: 04 | x | y becomes the parity of y, and x.
		return append([]byte{2 | point[64]&1}, point[1:33]...)
	}
	return point
}

// Agree validates the other side's public key, and returns the shared secret.
func (k *Key) Agree(theirs []byte) (secret.Key, error) {
	public, err := k.curve.parse(theirs)
	if err != nil {
		return nil, errors.New("a key that is no point of the curve")
	}
	// crypto/ecdh makes the test of RFC 7748 6.1, in constant time.
	shared, err := k.private.ECDH(public)
	if err != nil {
		return nil, errors.New("a key that makes the shared secret zero")
	}
	return shared, nil
}

// Valid reports whether Agree would take a public key.
func (c Curve) Valid(public []byte) bool {
	probe, err := c.LoadKey(append(make(secret.Key, 31), 1))
	if err == nil {
		_, err = probe.Agree(public)
	}
	return err == nil
}

func (c Curve) parse(point []byte) (*ecdh.PublicKey, error) {
	if c == P256 && len(point) == 33 && point[0]&^1 == 2 {
		point = decompress(point)
	}
	return c.ecdh().NewPublicKey(point) // which checks that it is on the curve
}

// decompress solves y² = x³ - 3x + b (SEC 1 2.3.4), of public numbers. crypto/elliptic would keep three more curves in memory for it.
func decompress(point []byte) []byte {
	// SEC 2 2.4.2.
	p, _ := new(big.Int).SetString("ffffffff00000001000000000000000000000000ffffffffffffffffffffffff", 16)
	b, _ := new(big.Int).SetString("5ac635d8aa3a93e7b3ebbd55769886bc651d06b0cc53b0f63bce3c3e27d2604b", 16)
	x, y := new(big.Int).SetBytes(point[1:]), new(big.Int)
	y.Mul(x, x).Sub(y, big.NewInt(3)).Mul(y, x).Add(y, b).Mod(y, p)
	// Since p is 3 mod 4, this is a root if there is any.
	if y.Exp(y, new(big.Int).Rsh(new(big.Int).Add(p, big.NewInt(1)), 2), p); y.Bit(0) != uint(point[0]&1) {
		y.Sub(p, y)
	}
	return slices.Concat([]byte{4}, point[1:], y.FillBytes(make([]byte, 32)))
}
