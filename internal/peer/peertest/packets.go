// Package peertest holds scripted exchanges with the exact replies that they
// must get. The peer's own tests play them in memory, and the rig plays them to
// the built daemon over a wire.
//
// Packets are put together here from hex and the keys in testdata, without the
// aka package, so that a mistake in that codec cannot cancel itself out.
package peertest

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"strings"

	"akasup.org/akasup/internal/base/hextest"
)

// The sample card's identity, and what it makes of the challenge of TS 35.208
// test set 19 on the network "WLAN" (testdata/forward-secrecy.json).
const (
	NAI   = "6001010123456789@wlan.mnc001.mcc001.3gppnetwork.org"
	SQN   = 0x16f3b3f70fc2
	kEncr = "2a29fbae71f57b2a9ccf45dba2db8ce8"
	KAut  = "2744be00043281ac10d1e22b07637830efe1232f099ec374d30715357bb96527"
)

// Attributes, in hex.
const (
	RAND      = "01050000 81e92b6c0ee0e12ebceba8d92a99dfa5"
	AUTN      = "02050000 bb52e91c747ac3ab2a5c23d15ee351d5"
	RES       = "03030040 28d7b0f2a2ec3de5"
	KDF       = "18010001"
	Name      = "17020004 574c414e"
	MAC       = "0b050000 mmmmmmmmmmmmmmmmmmmmmmmmmmmmmmmm" // the right one
	WrongMAC  = "0b050000 0123456789abcdef0123456789abcdef"
	ResultInd = "87010000"

	AnyID       = "0d010000"
	FullauthID  = "11010000"
	PermanentID = "0a010000"

	X25519    = "99010001"
	P256      = "99010002"
	X25519Key = "9809 af1855c95e561b3464c6ce46a1d7914de6183cfb1629cecf9ce1f8a82533276b 0000"
	P256Key   = "9809 036042ce4c33bb92717a415d2e9fffa79b6f4b6cde2f4c15c70642a0114ca896bd 00"

	// Vector is what every plain challenge has before its AT_MAC.
	Vector = RAND + AUTN + KDF + Name
)

// Subtypes, in hex.
const (
	Challenge    = "01"
	Identity     = "05"
	Notification = "0c"
)

// Request returns an EAP-AKA' request, in hex.
func Request(id byte, subtype string, attrs ...string) string { return message(1, id, subtype, attrs) }

// Response returns an EAP-AKA' response, in hex.
func Response(id byte, subtype string, attrs ...string) string { return message(2, id, subtype, attrs) }

func message(code, id byte, subtype string, attrs []string) string {
	return Sign(Packet(code, id, "32"+subtype+"0000"+strings.Join(attrs, "")))
}

// Packet puts an EAP header before a body.
func Packet(code, id byte, body string) string {
	body = strings.ReplaceAll(body, " ", "")
	return fmt.Sprintf("%02x%02x%04x%s", code, id, 4+len(body)/2, body)
}

// Sign fills in the MAC attribute, if the packet has it.
func Sign(packet string) string { return SignWith(packet, "") }

// SignWith is Sign for a MAC that covers extra bytes too.
func SignWith(packet, extra string) string {
	blank := strings.Repeat("m", 32)
	mac := hmac.New(sha256.New, hextest.Bytes(KAut))
	mac.Write(hextest.Bytes(strings.ReplaceAll(packet, "m", "0") + extra))
	return strings.ReplaceAll(packet, blank, hex.EncodeToString(mac.Sum(nil)[:16]))
}

// Text returns an attribute that holds text with its actual length.
func Text(attr byte, text string) string {
	words := 1 + (len(text)+3)/4
	return fmt.Sprintf("%02x%02x%04x%x", attr, words, len(text), text) + strings.Repeat("00", 4*words-4-len(text))
}

// Encrypted returns AT_IV, and an AT_ENCR_DATA that holds attrs.
func Encrypted(attrs string) string {
	iv, text := []byte("0123456789abcdef"), hextest.Bytes(attrs)
	block, _ := aes.NewCipher(hextest.Bytes(kEncr))
	cipher.NewCBCEncrypter(block, iv).CryptBlocks(text, text)
	return fmt.Sprintf("81050000%x 82%02x0000%x", iv, 1+len(text)/4, text)
}

// Checkcode returns the AT_CHECKCODE of some identity rounds.
func Checkcode(rounds ...Round) string {
	h := sha256.New()
	for _, round := range rounds {
		h.Write(hextest.Bytes(round.Send + round.Reply))
	}
	return fmt.Sprintf("86090000%x", h.Sum(nil))
}

// Notice returns an AT_NOTIFICATION.
func Notice(code uint16) string { return fmt.Sprintf("0c01%04x", code) }

// Reject returns an Authentication-Reject.
func Reject(id byte) string { return fmt.Sprintf("02%02x0008 32020000", id) }

// ClientError returns a Client-Error with the code "unable to process packet".
func ClientError(id byte) string { return fmt.Sprintf("02%02x000c 320e0000 16010000", id) }

// A Round is a packet to the peer, and its reply: "" for none.
type Round struct{ Send, Reply string }

// Hello returns the EAP identity round.
func Hello(id byte) Round {
	return Round{Packet(1, id, "01"), Packet(2, id, "01"+hex.EncodeToString([]byte(NAI)))}
}

// Asked returns an AKA-Identity round.
func Asked(id byte, attrs ...string) Round {
	return Round{Request(id, Identity, attrs...), Response(id, Identity, Text(0x0e, NAI))}
}

// Answered returns a challenge round that goes well, with extra attributes in the request.
func Answered(id byte, extra ...string) Round {
	return Round{Request(id, Challenge, Vector+strings.Join(extra, ""), MAC), Response(id, Challenge, RES, MAC)}
}

// Success returns an EAP-Success.
func Success(id byte) Round { return Round{Send: Packet(3, id, "")} }

// Failure returns an EAP-Failure.
func Failure(id byte) Round { return Round{Send: Packet(4, id, "")} }
