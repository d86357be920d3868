package wifi

import (
	"bytes"
	"maps"
	"net"
	"time"
)

// Empty scans and failing access points are backed off apart: neither says anything about the other.
const (
	firstPause   = 250 * time.Millisecond // doubled each time
	lastPause    = time.Minute
	searchPause  = time.Second      // at least, after a scan that found nothing
	refusedPause = 10 * time.Second // at least, after EAP has failed: each try is work for the card
	// steadyAfter is how long a link must last for its end to be no failure.
	steadyAfter = 5 * time.Second
	// forgiveAfter is when an access point that failed is as good as any other again.
	forgiveAfter = 10 * time.Minute
)

func backoff(times int, least time.Duration) time.Duration {
	return min(max(firstPause<<min(times, 8), least), lastPause)
}

// failures are the failures in a row of each access point.
type failures map[string]failure

type failure struct {
	count       int
	last, retry time.Time
}

func (f failures) add(ap net.HardwareAddr, now time.Time, rest time.Duration) {
	maps.DeleteFunc(f, func(_ string, old failure) bool { return now.Sub(old.last) >= forgiveAfter })
	count := f[ap.String()].count
	f[ap.String()] = failure{count + 1, now, now.Add(backoff(count, rest))}
}

// rest returns how long an access point is still to be left alone.
func (f failures) rest(ap net.HardwareAddr, now time.Time) time.Duration {
	return max(f[ap.String()].retry.Sub(now), 0)
}

// strikes is how far down the list an access point goes. One failure may be chance, and soon counts no more.
func (f failures) strikes(ap net.HardwareAddr, now time.Time) int {
	switch last := f[ap.String()]; {
	case now.Sub(last.last) >= forgiveAfter, last.count == 1 && now.Sub(last.last) >= lastPause:
		return 0
	default:
		return last.count
	}
}

// trusted reports whether an access point has failed no more than once.
func (f failures) trusted(c candidate) bool { return f.strikes(c.bss.Address, time.Now()) < 2 }

func (f failures) untried(c candidate) bool { return f.strikes(c.bss.Address, time.Now()) == 0 }

// A dismissal is the last time that an access point has thrown us out, or asked us to leave. It may want us elsewhere for a while.
type dismissal struct {
	by net.HardwareAddr
	at time.Time
}

func (d dismissal) bars(c candidate) bool {
	return bytes.Equal(d.by, c.bss.Address) && time.Since(d.at) < 2*time.Minute
}
