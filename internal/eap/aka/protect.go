package aka

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/hmac"
	"crypto/sha1"
	"crypto/sha256"
	"errors"
	"fmt"
	"hash"
	"io"
	"slices"

	"akasup.org/akasup/internal/eap"
)

const macLength = 16

// hashOf returns the hash behind a method's AT_MAC and AT_CHECKCODE (RFC 9048 3.4).
func hashOf(method eap.Type) func() hash.Hash {
	if method == eap.AKAPrime {
		return sha256.New
	}
	return sha1.New
}

// Checkcode returns the data of AT_CHECKCODE for the identity rounds, given as
// their packets end to end. With no rounds it is empty (RFC 4187 10.13).
func Checkcode(method eap.Type, rounds []byte) []byte {
	if len(rounds) == 0 {
		return nil
	}
	h := hashOf(method)()
	h.Write(rounds)
	return h.Sum(nil)
}

// Sign returns the whole EAP packet of m, with an AT_MAC added that covers the
// packet and then extra (RFC 4187 10.15).
func (k *Keys) Sign(m Message, extra []byte) []byte {
	m.Attrs = append(slices.Clip(m.Attrs), Attr{AtMAC, make([]byte, macLength)})
	packet := m.Marshal()
	copy(packet[len(packet)-macLength:], k.mac(m.Packet.Type, packet, extra))
	return packet
}

// Verify reports whether a received message has a right AT_MAC. The MAC covers
// the bytes as they came, so the order of attributes, reserved bytes and
// skipped attributes all count.
func (k *Keys) Verify(m Message, extra []byte) bool {
	// Parsing a copy gives an AT_MAC that points into the copy, to be zeroed there.
	p, err := eap.Parse(bytes.Clone(m.Packet.Raw))
	if err != nil {
		return false
	}
	zeroed, err := Parse(p)
	if err != nil {
		return false
	}
	clear(zeroed.Get(AtMAC))
	return hmac.Equal(m.Get(AtMAC), k.mac(p.Type, p.Raw, extra))
}

func (k *Keys) mac(method eap.Type, packet, extra []byte) []byte {
	h := hmac.New(hashOf(method), k.Aut)
	h.Write(packet)
	h.Write(extra)
	return h.Sum(nil)[:macLength]
}

// Encrypt returns the AT_IV and AT_ENCR_DATA that carry attrs (RFC 4187 10.12).
func (k *Keys) Encrypt(random io.Reader, attrs ...Attr) (Attrs, error) {
	iv := make([]byte, aes.BlockSize)
	if _, err := io.ReadFull(random, iv); err != nil {
		return nil, fmt.Errorf("no randomness for AT_IV: %w", err)
	}
	text := Attrs(attrs).append(nil)
	if over := len(text) % aes.BlockSize; over != 0 {
		text = Attrs{{AtPadding, make([]byte, aes.BlockSize-over-2)}}.append(text)
	}
	cipher.NewCBCEncrypter(k.block(), iv).CryptBlocks(text, text)
	return Attrs{{AtIV, iv}, {AtEncrData, text}}, nil
}

// Decrypt returns the attributes within the AT_ENCR_DATA of m, if it has one.
// Call it only once AT_MAC has verified.
func (k *Keys) Decrypt(m Message) (Attrs, error) {
	var text []byte
	// RFC 4187 4.1.1.8: a peer may do without the encrypted data of a challenge,
	// so what cannot be decrypted is a fault only where something in it is needed.
	// 10.12 is stricter: it makes an error of AT_IV or AT_ENCR_DATA alone.
	if data := m.Get(AtEncrData); m.Has(AtIV) && len(data)%aes.BlockSize == 0 {
		text = make([]byte, len(data))
		cipher.NewCBCDecrypter(k.block(), m.Get(AtIV)).CryptBlocks(text, data)
	}
	attrs, err := parseEncrypted(m, text)
	if err != nil {
		return nil, fmt.Errorf("%w, within AT_ENCR_DATA", err)
	}
	return attrs, nil
}

func parseEncrypted(m Message, text []byte) (Attrs, error) {
	request := m.Packet.Code == eap.Request
	attrs, err := parseAttrs(m.Packet.Type, text, request)
	if err != nil {
		return nil, err
	}
	// RFC 4187 10.12: the receiver checks that it is zeros. How long it may
	// be is the sender's rule, and strongSwan adds a whole block.
	switch pad := bytes.Join(attrs.all(AtPadding), nil); {
	case !zeros(pad):
		return nil, errors.New("an AT_PADDING that is not zeros")
	case !request && len(pad) > 10:
		return nil, errors.New("too much AT_PADDING")
	}
	attrs = slices.DeleteFunc(attrs, func(a Attr) bool { return a.Type == AtPadding })
	rule, _ := ruleFor(m.Packet.Type, m.Packet.Code, m.Subtype)
	if request {
		attrs = rule.encrypted.forgive(attrs, true)
	}
	return attrs, rule.encrypted.check(attrs)
}

func (k *Keys) block() cipher.Block {
	block, err := aes.NewCipher(k.Encr)
	if err != nil {
		panic("aka: keys were not derived")
	}
	return block
}
