package identity

import (
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"time"

	"akasup.org/akasup/internal/base/fault"
	"akasup.org/akasup/internal/base/userfile"
)

// A Certificate is the operator's key for the encrypted IMSI of carrier Wi-Fi.
// The user vouches for it by naming it; only its dates are checked.
type Certificate struct {
	KeyID string // "name=value", sent along to tell the server which key this is; may be ""

	key                 *rsa.PublicKey
	notBefore, notAfter time.Time // zero for a bare key
}

// ParseCertificate reads a certificate or a bare public key, in PEM or DER.
// Of a chain it takes the first.
func ParseCertificate(data []byte) (*Certificate, error) {
	data = userfile.DER(data)
	var (
		c   Certificate
		key any
	)
	if certificate, err := x509.ParseCertificate(data); err == nil {
		key, c.notBefore, c.notAfter = certificate.PublicKey, certificate.NotBefore, certificate.NotAfter
	} else if key, err = x509.ParsePKIXPublicKey(data); err != nil {
		if key, err = x509.ParsePKCS1PublicKey(data); err != nil {
			return nil, errors.New("it holds no certificate or public key, in PEM or DER")
		}
	}
	// Beyond 4096 bits, the identity would not fit its attribute.
	if c.key, _ = key.(*rsa.PublicKey); c.key == nil || c.key.N.BitLen() < 2048 || c.key.N.BitLen() > 4096 {
		return nil, errors.New("its key is not RSA of 2048 to 4096 bits")
	}
	return &c, nil
}

// Check says why the certificate cannot be used at a time, or is nil.
func (c *Certificate) Check(now time.Time) error {
	switch {
	case !c.notAfter.IsZero() && now.After(c.notAfter):
		return fault.New(fault.CertificateExpired, "the certificate in imsi_certificate expired on %s: get the operator's current one",
			c.notAfter.Format(time.DateOnly))
	case now.Before(c.notBefore):
		return fault.New(fault.CertificateExpired, "the certificate in imsi_certificate is not valid before %s: check this computer's clock",
			c.notBefore.Format(time.DateOnly))
	}
	return nil
}

// encrypt returns the form that wpa_supplicant and hostapd agree on: a zero
// byte, the whole NAI under RSA-OAEP in base64, and perhaps the key's name.
func (c *Certificate) encrypt(nai string, random io.Reader, now time.Time) (string, error) {
	if err := c.Check(now); err != nil {
		return "", err
	}
	ciphertext, err := rsa.EncryptOAEP(sha256.New(), random, c.key, []byte(nai), nil)
	if err != nil {
		return "", fault.New(fault.IdentityWithheld, "the identity cannot be encrypted (%w): shorten realm", err)
	}
	sent := "\x00" + base64.StdEncoding.EncodeToString(ciphertext)
	if c.KeyID != "" {
		sent = fmt.Sprintf("%s,%s", sent, c.KeyID)
	}
	return sent, nil
}
