package networkmanager

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func TestSession(t *testing.T) {
	for _, c := range []struct {
		from    session
		in      input
		to      session
		effects []effect
	}{
		{idle, simSelected, preparing, []effect{prepare}},
		{preparing, cardUsable, onSIM, []effect{claim, accept}},
		{preparing, cardUnusable, idle, []effect{refuse}},
		{preparing, disconnectCalled, idle, []effect{refuse}},
		{onSIM, pinWanted, onSIM, []effect{offerPIN}},
		{onSIM, otherSelected, handedOver, []effect{vacate, disconnected, handOver}},
		{onSIM, stockLost, onSIM, nil},
		{handedOver, simSelected, preparing, []effect{takeBack, disconnected, prepare}},
		{handedOver, stockLost, idle, []effect{disconnected}},
		{idle, disconnectCalled, idle, nil},
		{idle, cardUsable, idle, nil},
		// Nothing that akasupd does reaches another network.
		{handedOver, pinWanted, handedOver, nil},
		{handedOver, cardUsable, handedOver, nil},
		{handedOver, cardUnusable, handedOver, nil},
	} {
		if to, effects := c.from.after(c.in); to != c.to || !slices.Equal(effects, c.effects) {
			t.Errorf("%+v: got %d and %v", c, to, effects)
		}
	}
}

// TestRandomSessions acts out the effects, and checks that the interface never
// has two supplicants, and that each SelectNetwork is answered, and once.
func TestRandomSessions(t *testing.T) {
	random := rand.New(rand.NewPCG(11, 0))
	for range 2000 {
		var (
			s                      session
			history                []input
			daemon, stock, waiting bool
			unanswered             int
		)
		step := func(in input) {
			var effects []effect
			history = append(history, in)
			s, effects = s.after(in)
			switch in {
			case simSelected, otherSelected:
				unanswered++
			case cardUsable, cardUnusable:
				waiting = false
			case stockLost:
				stock = false
			case disconnectCalled, pinWanted:
			}
			for _, e := range effects {
				switch e {
				case prepare:
					waiting = true
				case claim, vacate:
					daemon = e == claim
				case takeBack:
					stock = false
				case handOver:
					stock = true
					unanswered--
				case accept, refuse:
					unanswered--
				case offerPIN, disconnected:
				}
				if daemon && stock || unanswered < 0 {
					t.Fatalf("after %v: akasupd %v, the stock supplicant %v, %d calls unanswered", history, daemon, stock, unanswered)
				}
			}
			// A call may wait only for an answer of akasupd's that is on its way.
			if unanswered > 1 || unanswered == 1 && !waiting || daemon != (s == onSIM) || stock != (s == handedOver) {
				t.Fatalf("after %v: state %d, akasupd %v, the stock supplicant %v, %d calls unanswered", history, s, daemon, stock, unanswered)
			}
		}
		for range 30 {
			step(input(random.IntN(int(stockLost) + 1)))
		}
		if step(disconnectCalled); s != idle || unanswered != 0 {
			t.Fatalf("after %v it is stuck", history)
		}
	}
}
