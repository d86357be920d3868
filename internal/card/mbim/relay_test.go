package mbim

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"testing"
	"testing/synctest"

	"akasup.org/akasup/internal/base/hextest"
)

// behindRelay gives a test a session with a relay, and what reaches a proxy that agrees to everything and is full of news.
func behindRelay(t *testing.T, test func(s *session, arrived, indicated chan message)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		arrived, indicated := make(chan message, 64), make(chan message, 64)
		client, ours := net.Pipe()
		toProxy, proxy := net.Pipe()
		go serveClient(t.Context(), ours, func() (net.Conn, error) { return toProxy, nil }, slog.New(slog.DiscardHandler))
		go func() {
			r := reader{Reader: proxy}
			for m, err := r.read(); err == nil; m, err = r.read() {
				arrived <- m
				for _, news := range []operation{{basicConnect, 9}, opSubscriber} {
					_, _ = proxy.Write(message{kind: kindIndication, operation: news}.marshal())
				}
				_, _ = proxy.Write(message{kindDone, m.transaction, m.operation, statusOK, words(0x90, 2, 0, 0)}.marshal())
			}
		}()
		test(newSession(t.Context(), client, func(m message) { indicated <- m }), arrived, indicated)
	})
}

func TestRelayLetsThroughOnlyTheSIM(t *testing.T) {
	apdu := func(text string) message { return transmit(2, hextest.Bytes(text)) }
	isdR := hextest.Bytes("a0000005591010ffffffff8900000100")
	behindRelay(t, func(s *session, arrived, indicated chan message) {
		for i, step := range []struct {
			allowed bool
			message
		}{
			{false, command(opSubscriber, query)}, // the proxy would crash, with no port
			{false, configure("/etc/passwd")}, {false, configure("/dev/sda")}, {false, configure("/dev/cdc-wdm0/../sda")}, {false, configure("/dev/wwan0qmi0")},
			{true, configure("/dev/wwan0mbim0")}, {false, configure("/dev/cdc-wdm1")},
			{true, command(opSubscriber, query)}, {true, command(opPIN, query)}, {true, command(opApplications, query)},
			{false, command(opPIN, set)}, {false, command(operation{basicConnect, 3}, set)}, {false, command(operation{basicConnect, 1}, query)},
			{false, command(operation{uiccAccess, 6}, set)}, // a reset
			{false, apdu("00b0000009")},                     // the channel is another's
			{false, closeChannel(2)}, {false, command(opCloseChannel, set, words(0, 1))}, {true, closeChannel(wholeGroup)},
			{false, openChannel(isdR)}, {false, openChannel(nil)}, {false, command(opOpenChannel, set, words(7, 16, 4, 1), usimPrefix)},
			{true, openChannel(usimPrefix)}, {false, apdu("0088008122")}, {false, apdu("00a4000cff")},
			{true, apdu("00a4000c026f07")}, {true, apdu("00b0000009")}, {true, apdu("00b2010426")}, {true, apdu("80f2000100")}, {true, apdu("0088008102aabb00")},
			{false, apdu("0020000108 31323334ffffffff")}, {false, apdu("00200001")}, {false, apdu("002c000100")}, {false, apdu("00d6000001aa")},
			{false, apdu("00a4040402a000")}, {false, apdu("80e2910003bf2d00")}, {false, apdu("80f2020c")}, {false, apdu("0070000001")},
			{false, apdu("0088008402aabb")}, {false, apdu("01b0000009")}, {false, apdu("00a4000c026f07 00200001")}, {false, apdu("00a4")},
		} {
			reply, err := s.call(step.message)
			if err != nil || (reply.code == statusOK) != step.allowed || (len(arrived) == 1) != step.allowed {
				t.Fatalf("step %d, %x: status %#x, %v; %d have arrived", i, step.body, reply.code, err, len(arrived))
			}
			if step.allowed {
				<-arrived
			}
		}
		for len(indicated) > 0 {
			if m := <-indicated; m.operation != opSubscriber {
				t.Errorf("the indication %d has come through", m.cid)
			}
		}

		s.end(context.Canceled)
		if last := <-arrived; last.operation != opCloseChannel || fields(last.body).word(1) != group {
			t.Errorf("the channel of a client that has died gets %x", last)
		}
	})
}

func TestClientThatDoesNotReadIsDropped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, ours := net.Pipe()
		go func() { _, _ = client.Write(command(opPIN, set).marshal()) }()
		serveClient(t.Context(), ours, nil, slog.New(slog.DiscardHandler))
		if _, err := client.Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
			t.Error(err)
		}
	})
}

func TestSilentModemEndsTheSession(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ours, _ := net.Pipe()
		if _, err := newSession(t.Context(), ours, nil).call(command(opSubscriber, query)); !errors.Is(err, errSilent) {
			t.Error(err)
		}
	})
}

func TestChannelsThatWouldNotCloseAreClosedLater(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, ours := net.Pipe()
		toProxy, proxy := net.Pipe()
		go serveClient(t.Context(), ours, func() (net.Conn, error) { return toProxy, nil }, slog.New(slog.DiscardHandler))
		go func() {
			const failure = 2
			r, channel := reader{Reader: proxy}, uint32(0)
			for m, err := r.read(); err == nil; m, err = r.read() {
				status := uint32(statusOK)
				if m.operation == opOpenChannel {
					channel++
				} else if m.operation == opCloseChannel && m.transaction <= 7 { // those of the first two channels
					status = failure
				}
				_, _ = proxy.Write(message{kindDone, m.transaction, m.operation, status, words(0x90, channel, 0, 0)}.marshal())
			}
		}()
		c := &Card{attachment: &attachment{session: newSession(t.Context(), client, func(message) {})}, aid: usimPrefix}
		_, _ = c.call(configure("/dev/cdc-wdm0")) // without it, no channel opens
		for turn := range 3 {
			if _, err := c.open(); err != nil {
				t.Fatalf("turn %d: %v", turn, err)
			}
			c.End()
		}
	})
}

func TestRelayTellsOfAReset(t *testing.T) {
	// The relay hangs up as well, and the client may see that before it has looked at the reply.
	for range 100 {
		synctest.Test(t, func(t *testing.T) {
			client, ours := net.Pipe()
			toProxy, proxy := net.Pipe()
			go serveClient(t.Context(), ours, func() (net.Conn, error) { return toProxy, nil }, slog.New(slog.DiscardHandler))
			go func() {
				const notOpened = 5
				if m, err := (&reader{Reader: proxy}).read(); err == nil {
					_, _ = proxy.Write(message{kind: kindFunctionError, transaction: m.transaction, code: notOpened}.marshal())
				}
			}()
			if _, err := newSession(t.Context(), client, nil).call(configure("/dev/cdc-wdm0")); !errors.Is(err, errReset) {
				t.Fatal(err)
			}
		})
	}
}

func TestRelayHangsUpWithTheProxy(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, ours := net.Pipe()
		toProxy, proxy := net.Pipe()
		go serveClient(t.Context(), ours, func() (net.Conn, error) { return toProxy, nil }, slog.New(slog.DiscardHandler))
		go func() {
			if m, err := (&reader{Reader: proxy}).read(); err == nil {
				_, _ = proxy.Write(message{kind: kindDone, transaction: m.transaction, operation: m.operation}.marshal())
			}
		}()
		s := newSession(t.Context(), client, nil)
		if _, err := s.ask(configure("/dev/cdc-wdm0")); err != nil {
			t.Fatal(err)
		}
		_ = proxy.Close()
		if synctest.Wait(); !errors.Is(context.Cause(s.life), errHungUp) {
			t.Error("the client is not told")
		}
	})
}
