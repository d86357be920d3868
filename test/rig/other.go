package rig

import (
	"testing"

	"github.com/ebitengine/purego"

	"akasup.org/akasup/internal/base/hextest"
	"akasup.org/akasup/internal/card/pcsc"
)

const firstReader = "Virtual PCD 00 00"

// An Other is another client of pcscd, on the card in the first reader.
type Other struct{ t testing.TB }

// OtherProgram returns one.
func OtherProgram(t testing.TB) Other { return Other{t} }

// Send sends an APDU, given in hex.
func (o Other) Send(apdu string) {
	o.t.Helper()
	card, err := pcsc.Connect(firstReader)
	Check(o.t, err)
	defer card.Close()
	_, err = card.Transmit(hextest.Bytes(apdu))
	Check(o.t, err)
}

// Hold keeps the card in a transaction until release is called.
func (o Other) Hold() (release func()) {
	o.t.Helper()
	card, err := pcsc.Connect(firstReader)
	Check(o.t, err)
	_, err = card.Begin()
	Check(o.t, err)
	return func() {
		card.End()
		card.Close()
	}
}

// Reset resets the card, which package pcsc never does.
func (o Other) Reset() {
	o.t.Helper()
	library, err := purego.Dlopen("libpcsclite.so.1", purego.RTLD_NOW)
	Check(o.t, err)
	var (
		establish  func(scope, _, _ uint, context *uint) uint
		connect    func(context uint, reader string, share, protocols uint, card, protocol *uint) uint
		disconnect func(card, disposition uint) uint
		release    func(context uint) uint

		context, card, protocol uint
	)
	purego.RegisterLibFunc(&establish, library, "SCardEstablishContext")
	purego.RegisterLibFunc(&connect, library, "SCardConnect")
	purego.RegisterLibFunc(&disconnect, library, "SCardDisconnect")
	purego.RegisterLibFunc(&release, library, "SCardReleaseContext")
	const system, shared, anyProtocol, reset = 2, 2, 3, 1
	if establish(system, 0, 0, &context) != 0 || connect(context, firstReader, shared, anyProtocol, &card, &protocol) != 0 ||
		disconnect(card, reset) != 0 || release(context) != 0 {
		o.t.Fatal("the card was not reset")
	}
}
