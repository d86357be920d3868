package rig

import (
	"encoding/hex"
	"net"
	"testing"
	"time"

	"github.com/mdlayher/packet"

	"akasup.org/akasup/internal/hextest"
)

// Group is the PAE group address, in hex.
const Group = "0180c2000003"

// A Wire is the far end of a cable, from which a test sends and reads whole frames.
type Wire struct {
	t    testing.TB
	conn *packet.Conn
}

// Tap opens the named end of a cable.
func Tap(t testing.TB, name string) *Wire {
	t.Helper()
	port, err := net.InterfaceByName(name)
	Check(t, err)
	conn, err := packet.Listen(port, packet.Raw, 0x888e, nil)
	Check(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	return &Wire{t, conn}
}

// Address returns an interface's address, in hex.
func Address(t testing.TB, name string) string {
	t.Helper()
	port, err := net.InterfaceByName(name)
	Check(t, err)
	return hex.EncodeToString(port.HardwareAddr)
}

// Send sends a frame, given in hex from its EtherType on.
func (w *Wire) Send(to, rest string) {
	w.t.Helper()
	_, err := w.conn.WriteTo(hextest.Bytes(to+"020000000001"+rest), &packet.Addr{HardwareAddr: hextest.Bytes(to)})
	Check(w.t, err)
}

// SendEAP sends an EAP packet to the group address.
func (w *Wire) SendEAP(eap string) {
	w.t.Helper()
	w.Send(Group, "888e 0200"+length(eap)+eap)
}

func length(text string) string {
	n := len(hextest.Bytes(text))
	return hex.EncodeToString([]byte{byte(n >> 8), byte(n)})
}

// Read returns the next frame from its EAPOL header on. It must be for the group address.
func (w *Wire) Read() []byte {
	w.t.Helper()
	Check(w.t, w.conn.SetReadDeadline(time.Now().Add(Patience)))
	frame := make([]byte, 2048)
	n, _, err := w.conn.ReadFrom(frame)
	Check(w.t, err)
	hextest.Equal(w.t, "destination", frame[:6], Group)
	return frame[14:n]
}

// The supplicant's frames that have no body.
const (
	EAPOLStart  = "01010000"
	EAPOLLogoff = "01020000"
)

// Expect checks the next frame. A slow test may draw a second Start, so those
// are passed over unless one is expected.
func (w *Wire) Expect(frame string) {
	w.t.Helper()
	got := w.Read()
	for frame != EAPOLStart && hex.EncodeToString(got) == EAPOLStart {
		got = w.Read()
	}
	if hextest.Equal(w.t, "frame", got, frame); w.t.Failed() {
		w.t.FailNow()
	}
}

// Exchange sends an EAP packet and checks the reply. Where none is due, the
// next frame that is expected shows that none came.
func (w *Wire) Exchange(send, reply string) {
	w.t.Helper()
	if w.SendEAP(send); reply != "" {
		w.Expect("0100" + length(reply) + reply)
	}
}
