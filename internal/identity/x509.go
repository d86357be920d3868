package identity

import (
	"bytes"
	"crypto/rsa"
	"errors"
	"math/big"
	"time"

	"golang.org/x/crypto/cryptobyte"
	"golang.org/x/crypto/cryptobyte/asn1"
)

// Only a key and two dates are wanted, of a file that the user vouches for. crypto/x509
// would keep every other algorithm in the daemon's memory; a test holds this to what it reads.

var (
	errNoKey  = errors.New("it holds no certificate or public key, in PEM, DER or an operator's JSON")
	errNotRSA = errors.New("its key is not RSA of 2048 to 4096 bits")
)

// parseKey reads a certificate, or a public key in either of its usual forms.
func parseKey(der cryptobyte.String) (k operatorKey, err error) {
	var body cryptobyte.String
	if !der.ReadASN1(&body, asn1.SEQUENCE) || !der.Empty() {
		return k, errNoKey
	}
	if inner, ok := k.readCertificate(body); ok {
		body = inner
	}
	// RFC 5280 4.1.2.7.
	var (
		algorithm, id cryptobyte.String
		bits          []byte
	)
	if body.PeekASN1Tag(asn1.SEQUENCE) {
		const rsaEncryption = "\x2a\x86\x48\x86\xf7\x0d\x01\x01\x01" // RFC 3279 2.3.1
		if !body.ReadASN1(&algorithm, asn1.SEQUENCE) || !algorithm.ReadASN1(&id, asn1.OBJECT_IDENTIFIER) || !body.ReadASN1BitStringAsBytes(&bits) {
			return k, errNoKey
		}
		if der = bits; !bytes.Equal(id, []byte(rsaEncryption)) || !der.ReadASN1(&body, asn1.SEQUENCE) {
			return k, errNotRSA
		}
	}
	// RFC 8017 A.1.1. A private key has more numbers.
	k.PublicKey = &rsa.PublicKey{N: new(big.Int)}
	switch {
	case !body.ReadASN1Integer(k.N) || !body.ReadASN1Integer(&k.E) || !body.Empty() || k.N.Sign() <= 0 || k.E <= 0:
		return k, errNoKey
	case k.N.BitLen() < 2048 || k.N.BitLen() > 4096: // beyond that, the identity would not fit its attribute
		return k, errNotRSA
	}
	return k, nil
}

// readCertificate takes the dates, and returns the body of the SubjectPublicKeyInfo (RFC 5280 4.1).
func (k *operatorKey) readCertificate(s cryptobyte.String) (key cryptobyte.String, ok bool) {
	var signed, validity cryptobyte.String
	readTime := func(t *time.Time) bool {
		if validity.PeekASN1Tag(asn1.UTCTime) {
			return validity.ReadASN1UTCTime(t)
		}
		return validity.ReadASN1GeneralizedTime(t)
	}
	version := asn1.Tag(0).Constructed().ContextSpecific()
	ok = s.ReadASN1(&signed, asn1.SEQUENCE) && signed.SkipOptionalASN1(version) &&
		signed.SkipASN1(asn1.INTEGER) && signed.SkipASN1(asn1.SEQUENCE) && signed.SkipASN1(asn1.SEQUENCE) && // a serial number, an algorithm, the issuer
		signed.ReadASN1(&validity, asn1.SEQUENCE) && readTime(&k.notBefore) && readTime(&k.notAfter) &&
		signed.SkipASN1(asn1.SEQUENCE) && signed.ReadASN1(&key, asn1.SEQUENCE) // the subject comes first
	return key, ok
}
