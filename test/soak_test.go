package test

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"akasup.org/akasup/internal/base/hextest"
	"akasup.org/akasup/internal/card/soft"
	"akasup.org/akasup/internal/eap"
	"akasup.org/akasup/internal/eap/aka"
	"akasup.org/akasup/internal/eapol"
	"akasup.org/akasup/internal/lab"
	pt "akasup.org/akasup/internal/peer/peertest"
	"akasup.org/akasup/test/rig"
)

// A soak is one daemon, and a switch and a card that go wrong at random.
type soak struct {
	*testing.T
	random *rand.Rand
	pcscd  *rig.Process
	daemon *rig.Process
	card   *rig.Card
	pull   func()
	server *lab.Server
	socket *eapol.Socket
	frames <-chan eapol.Received

	atAPDU atomic.Pointer[func() error] // a fault for the next AUTHENTICATE
	keys   map[string]bool              // of the server's successes, as lines of a key log
	faults map[string]int
}

// TestSoak makes AKASUP_SOAK authentications, or a few hundred.
func TestSoak(t *testing.T) {
	rig.Run(t, rig.Reader, func(t *testing.T) {
		total, err := strconv.Atoi(cmp.Or(os.Getenv("AKASUP_SOAK"), "300"))
		rig.Check(t, err)
		s := newSoak(t)
		s.run(total / 10) // to reach its working size
		memory, goroutines, descriptors := s.measure()
		s.run(total)
		memoryAfter, goroutinesAfter, descriptorsAfter := s.measure()
		s.daemon.Stop()

		t.Logf("%d authentications, %d with the card; faults %v", len(s.keys), s.card.Count(rig.Authenticate), s.faults)
		t.Logf("memory %d to %d kB, goroutines %d to %d, descriptors %d to %d",
			memory, memoryAfter, goroutines, goroutinesAfter, descriptors, descriptorsAfter)
		if memoryAfter > memory*5/4 || goroutinesAfter > goroutines || descriptorsAfter > descriptors {
			t.Error("the daemon has grown")
		}
		for line := range strings.Lines(rig.Read(t, "keys")) {
			if !s.keys[line] {
				t.Errorf("a success that the server never granted: %s", line)
			}
		}
		if s.card.PINTries() != 3 {
			t.Error("a PIN try was lost")
		}
	})
}

func newSoak(t *testing.T) *soak {
	s := &soak{T: t, random: rand.New(rand.NewPCG(9048, 9678)), pcscd: rig.PCSCD(t), keys: map[string]bool{}, faults: map[string]int{}}
	s.card = rig.NewCard(t, sample(withPIN))
	s.card.Before(func(apdu []byte) error {
		if bytes.HasPrefix(apdu, rig.SendPIN) && !bytes.Contains(apdu, []byte(rightPIN)) {
			t.Error("a wrong PIN was sent")
		}
		if bytes.HasPrefix(apdu, rig.Authenticate) {
			if fault := s.atAPDU.Swap(nil); fault != nil {
				return (*fault)()
			}
		}
		return nil
	})
	s.pull = s.card.Insert(0)
	s.server = &lab.Server{
		Centre: lab.NewCentre(soft.Sample()), NetworkName: "ETHERNET", Groups: []aka.Group{aka.X25519},
		Pseudonyms: true, Fast: true, Log: slog.New(slog.DiscardHandler),
		Finished: func(r lab.Result) {
			if r.Err == nil {
				s.keys[fmt.Sprintf("MSK %x\n", []byte(r.MSK))] = true
			}
		},
	}
	s.plug()
	s.daemon = akasupd(t, "", pinFile(t, rightPIN), wiredTo("laptop"), `methods = ["aka'", "aka", "sim"]`)
	return s
}

func (s *soak) plug() {
	rig.Cable(s, "laptop", "switch")
	port, err := net.InterfaceByName("switch")
	rig.Check(s, err)
	s.socket, err = eapol.Listen(port.Index, port.HardwareAddr, false)
	rig.Check(s, err)
	s.frames = s.socket.Frames()
}

// measure returns the daemon's size at rest, once it is authenticated through the card.
func (s *soak) measure() (kB, goroutines, descriptors int) {
	s.server.Forget()
	s.persist(nil)
	s.daemon.Skip()
	s.persist(nil)
	goroutines, err := strconv.Atoi(s.daemon.Expect(`memory swept .* goroutines=(\d+)`))
	rig.Check(s, err)
	return s.daemon.Resident(), goroutines, s.daemon.Descriptors()
}

func (s *soak) run(total int) {
	for len(s.keys) < total {
		s.server.ResultInd = s.random.IntN(2) == 0
		s.persist(s.fault())
	}
}

// persist starts runs until one succeeds. Meddle, if not nil, gets at the requests of the first.
func (s *soak) persist(meddle func([]byte) [][]byte) {
	goal, giveUp := len(s.keys)+1, time.After(rig.Patience)
	var session *lab.Session
	send := func(request []byte) {
		packets := [][]byte{request}
		if meddle != nil {
			packets = meddle(request)
		}
		for _, packet := range packets {
			_ = s.socket.Write(eapol.Frame{Body: packet}.Marshal(), eapol.GroupAddress) // the link may be down
		}
	}
	begin := func() {
		session = s.server.NewSession()
		send(session.Start())
	}
	for begin(); len(s.keys) < goal; {
		select {
		case received := <-s.frames:
			if frame, _ := eapol.Parse(received.Data); frame.Type == eapol.EAP {
				if next := session.Handle(frame.Body); next != nil {
					send(next)
				}
			}
		case <-time.After(100 * time.Millisecond): // a switch's timer, only quicker
			meddle = nil
			begin()
		case <-giveUp:
			s.Fatalf("no success after %v", s.faults)
		}
	}
}

// fault makes something go wrong, or nothing. It may return a meddler for persist.
func (s *soak) fault() (meddle func([]byte) [][]byte) {
	ip := func(commands ...string) func() {
		return func() {
			for _, command := range commands {
				rig.Do(s, "ip link %s", command)
			}
		}
	}
	atCard := func(fault func() error) {
		s.server.Forget()
		s.atAPDU.Store(&fault)
	}
	onWire := func(change func([]byte) [][]byte) func() { return func() { meddle = change } }
	faults := []struct {
		name string
		in   int // of 10,000
		do   func()
	}{
		{"doubled requests", 500, onWire(func(p []byte) [][]byte { return [][]byte{p, p} })},
		{"early Success", 300, onWire(func(p []byte) [][]byte { return [][]byte{{3, p[1] - 1, 0, 4}, p} })},
		{"garbage", 300, onWire(func(p []byte) [][]byte { return [][]byte{{1, 0, 0xff}, {10, 0, 0, 4}, p} })},
		{"changed bit", 100, onWire(func(p []byte) [][]byte {
			p = slices.Clone(p)
			p[s.random.IntN(len(p))] ^= 1 << s.random.IntN(8)
			return [][]byte{p}
		})},
		{"forged AUTN", 30, onWire(func([]byte) [][]byte {
			return [][]byte{hextest.Bytes(pt.Hello(0).Send), hextest.Bytes(pt.Request(1, pt.Challenge, pt.RAND, "02050000 000000000000 8000 0000000000000000", pt.KDF, pt.Name, pt.MAC))}
		})},
		{"server forgets", 500, s.server.Forget},
		{"server loses its sequence number", 100, func() { s.server.Forget(); s.server.Centre = lab.NewCentre(soft.Sample()) }},
		{"another method", 100, func() { s.server.Methods = []eap.Type{[]eap.Type{eap.AKAPrime, eap.AKA, eap.SIM}[s.random.IntN(3)]} }},
		{"card reset", 100, func() { s.server.Forget(); rig.OtherProgram(s).Reset() }},
		{"another application", 100, func() { s.server.Forget(); rig.OtherProgram(s).Send("00a4040c07 a0000000871004") }},
		{"link flaps", 60, ip("set switch down", "set switch up")},
		{"new address", 60, func() { ip(fmt.Sprintf("set laptop address 02:00:00:00:01:%02x", s.random.IntN(256)))() }},
		{"link renamed", 20, ip("set laptop down", "set laptop name other", "set other name laptop", "set laptop up")},
		{"link bridged", 20, ip("add bridge0 up type bridge", "set laptop master bridge0", "delete bridge0")},
		{"link recreated", 20, func() { _ = s.socket.Close(); ip("delete laptop")(); s.plug() }},
		{"card pulled", 30, func() { s.replug(nil) }},
		{"card pulled in mid-challenge", 20, func() {
			s.replug(func() {
				pulled := make(chan struct{})
				atCard(func() error { close(pulled); return errors.New("pulled") })
				s.provoke(pulled)
			})
		}},
		{"pcscd killed", 20, func() { s.restartPCSCD(syscall.SIGKILL) }},
		{"pcscd restarted", 10, func() { s.restartPCSCD(syscall.SIGTERM) }}, // after SIGINT, pcscd 1.9.9 now and then hangs
		{"card hangs", 3, func() {
			atCard(func() error { time.Sleep(9 * time.Second); return nil }) // longer than the daemon waits
		}},
	}
	draw := s.random.IntN(10_000)
	for _, fault := range faults {
		if draw -= fault.in; draw < 0 {
			s.faults[fault.name]++
			fault.do()
			break
		}
	}
	return meddle
}

// provoke plays runs until one has reached the card's fault.
func (s *soak) provoke(reached <-chan struct{}) {
	for giveUp := time.After(rig.Patience); ; {
		session := s.server.NewSession()
		for request := session.Start(); request != nil; {
			_ = s.socket.Write(eapol.Frame{Body: request}.Marshal(), eapol.GroupAddress)
			select {
			case received := <-s.frames:
				request = session.Handle(received.Data[4:])
			case <-time.After(100 * time.Millisecond):
				request = nil
			case <-reached:
				return
			case <-giveUp:
				s.Fatal("the card was not asked")
			}
		}
	}
}

// replug takes the card out, if before has not, and puts it back once pcscd has noticed.
func (s *soak) replug(before func()) {
	if s.pcscd.Skip(); before != nil {
		before()
	}
	s.pull()
	s.pcscd.Expect("Card Removed")
	s.insert()
}

func (s *soak) restartPCSCD(signal syscall.Signal) {
	s.pcscd.Signal(signal)
	s.pcscd.Wait()
	s.pull()
	s.pcscd = rig.PCSCD(s)
	s.insert()
}

func (s *soak) insert() {
	s.pull = s.card.Insert(0)
	s.pcscd.Expect("Card ATR")
}
