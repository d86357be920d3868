package aka

import (
	"crypto/ecdh"
	"crypto/elliptic"
	"errors"
	"fmt"
	"io"

	"akasup.org/akasup/internal/secret"
)

// A Group is a value of AT_KDF_FS: a key derivation with its ECDHE group.
type Group uint16

// RFC 9678 6.3. NoGroup stands for an authentication without forward secrecy.
const (
	NoGroup Group = 0
	X25519  Group = 1
	P256    Group = 2
)

func (g Group) String() string {
	switch g {
	case NoGroup:
		return "none"
	case X25519:
		return "X25519"
	case P256:
		return "P-256"
	}
	return fmt.Sprintf("group %d", uint16(g))
}

// Supported reports whether keys can be made in g.
func (g Group) Supported() bool { return g == X25519 || g == P256 }

// Offer returns the groups that a challenge offers, the server's favourite
// first. Half an offer is none (RFC 9678 6.5.3).
func (as Attrs) Offer() ([]Group, error) {
	if !as.Has(AtKDFFS) || !as.Has(AtPubECDHE) {
		return nil, nil
	}
	// RFC 9678 6.2: one key, however many groups.
	if len(as.all(AtPubECDHE)) > 1 {
		return nil, errors.New("AT_PUB_ECDHE twice")
	}
	var groups []Group
	for _, n := range as.Numbers(AtKDFFS) {
		groups = append(groups, Group(n))
	}
	if len(groups) != len(as.all(AtKDFFS)) {
		return nil, errors.New("a malformed AT_KDF_FS")
	}
	return groups, nil
}

// An Ephemeral is one side's key pair for one run.
type Ephemeral struct {
	group Group
	key   *ecdh.PrivateKey
}

// NewEphemeral makes a key pair in a supported group.
func NewEphemeral(g Group, random io.Reader) (*Ephemeral, error) {
	curve := ecdh.X25519()
	if g == P256 {
		curve = ecdh.P256()
	}
	scalar := make(secret.Key, 32)
	defer secret.Wipe(scalar)
	for {
		if _, err := io.ReadFull(random, scalar); err != nil {
			return nil, fmt.Errorf("no randomness for an ECDHE key: %w", err)
		}
		// One P-256 scalar in 2^32 is out of range (SP 800-56A 5.6.1.2.2).
		if key, err := curve.NewPrivateKey(scalar); err == nil || g != P256 {
			return &Ephemeral{g, key}, err
		}
	}
}

// Public returns the AT_PUB_ECDHE that carries the public key (RFC 9678 6.1).
func (e *Ephemeral) Public() Attr {
	point := e.key.PublicKey().Bytes()
	if e.group == P256 {
		// SEC 1 2.3.3: 04 | x | y becomes the parity of y, and x.
		point = append([]byte{2 | point[64]&1}, point[1:33]...)
	}
	return Attr{AtPubECDHE, point}
}

// Agree validates the data of the other side's AT_PUB_ECDHE, and returns the
// shared secret (RFC 9678 6.3).
func (e *Ephemeral) Agree(theirs []byte) (secret.Key, error) {
	const padded = 34 // 32 bytes or 33, filled up to a whole attribute
	if len(theirs) != padded {
		return nil, fmt.Errorf("an AT_PUB_ECDHE of the wrong length for %v", e.group)
	}
	point := theirs[:32]
	if e.group == P256 {
		x, y := elliptic.UnmarshalCompressed(elliptic.P256(), theirs[:33])
		if x == nil {
			return nil, errors.New("an AT_PUB_ECDHE that is no point of P-256")
		}
		point = make([]byte, 65)
		point[0] = 4
		x.FillBytes(point[1:33])
		y.FillBytes(point[33:])
	}
	public, err := e.key.Curve().NewPublicKey(point)
	if err != nil {
		return nil, fmt.Errorf("an AT_PUB_ECDHE that is no point of %v", e.group)
	}
	// crypto/ecdh makes the test of RFC 7748 6.1, in constant time.
	shared, err := e.key.ECDH(public)
	if err != nil {
		return nil, errors.New("an AT_PUB_ECDHE that makes the shared secret zero")
	}
	return shared, nil
}
