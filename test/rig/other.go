package rig

import (
	"testing"
	"time"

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

// Stay keeps a connection open until leave is called.
func (o Other) Stay() (leave func()) {
	o.t.Helper()
	card, err := pcsc.Connect(firstReader)
	Check(o.t, err)
	return card.Close
}

// From pcsclite.h.
const (
	exclusive, shared    = 1, 2
	leaveCard, resetCard = 0, 1
)

// Reset resets the card.
func (o Other) Reset() {
	o.t.Helper()
	o.connect(shared)(resetCard)
}

// Exclusively waits until nobody else is connected to the card, and keeps all others off until release is called.
func (o Other) Exclusively() (release func()) {
	o.t.Helper()
	disconnect := o.connect(exclusive)
	return func() { disconnect(leaveCard) }
}

// connect does what package pcsc never does.
func (o Other) connect(share uint) (disconnect func(disposition uint)) {
	o.t.Helper()
	library, err := purego.Dlopen("libpcsclite.so.1", purego.RTLD_NOW)
	Check(o.t, err)
	var (
		establish func(scope, _, _ uint, context *uint) uint
		connect   func(context uint, reader string, share, protocols uint, card, protocol *uint) uint
		end       func(card, disposition uint) uint
		release   func(context uint) uint

		context, card, protocol uint
	)
	purego.RegisterLibFunc(&establish, library, "SCardEstablishContext")
	purego.RegisterLibFunc(&connect, library, "SCardConnect")
	purego.RegisterLibFunc(&end, library, "SCardDisconnect")
	purego.RegisterLibFunc(&release, library, "SCardReleaseContext")
	const system, anyProtocol = 2, 3
	if establish(system, 0, 0, &context) != 0 {
		o.t.Fatal("pcscd is not running")
	}
	// PC/SC has no event for a client that lets go.
	for giveUp := time.Now().Add(Patience); ; time.Sleep(50 * time.Millisecond) {
		if result := connect(context, firstReader, share, anyProtocol, &card, &protocol); result == 0 {
			break
		} else if time.Now().After(giveUp) {
			o.t.Fatalf("another program cannot have the card: PC/SC error %#x", result)
		}
	}
	return func(disposition uint) {
		o.t.Helper()
		if end(card, disposition) != 0 || release(context) != 0 {
			o.t.Fatal("the card was not let go")
		}
	}
}
