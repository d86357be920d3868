//go:build bench

package test

import (
	"fmt"
	"testing"
	"time"
)

// TestBenchAgent counts the agent's wake-ups once it has had the PIN, and the link is up.
func TestBenchAgent(t *testing.T) {
	loggedIn(t, []string{"[[network]]\nname = 'Office'\ninterface = 'laptop'"}, func(l *login) {
		l.insert()
		l.answer(l.asked(), rightPIN, "Return")
		l.watch.Expect("laptop: connected")
		time.Sleep(5 * time.Second) // until akasupd has let go of the card
		before := wakeups(l.T, l.agent)
		time.Sleep(20 * time.Second)
		var f figures
		f.add("the agent's wake-ups in 20 s of idling", ours, float64(wakeups(l.T, l.agent)-before))
		fmt.Print(f.table())
	})
}
