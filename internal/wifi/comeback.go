package wifi

import "time"

// An access point that still holds a protected association of ours refuses a new one until its
// SA Query has gone unanswered, and says when to come back (IEEE 802.11-2020 11.3.5.3). That is
// what a return to it meets, or a join after a crash.
const (
	statusComeBack = 30
	// usualComeback is the default of dot11AssociationSAQueryMaximumTimeout, 1000 TU.
	usualComeback = 1024 * time.Millisecond
	// longestComeback keeps an unprotected frame from holding us for long.
	longestComeback = 2 * time.Second
	// comebackMargin lets the access point's own timer run out first.
	comebackMargin = 100 * time.Millisecond
)

// putOff notes when we may ask again.
func (a *association) putOff(wait time.Duration) {
	a.comeback = time.Now().Add(min(wait, longestComeback) + comebackMargin)
}

// comeBack follows a failed request with one more, if it was put off, and reports whether it does. The
// kernel should wait by itself, but Linux 6.1 may spend its three tries in 0.2 s, and then tells of a timeout.
func (a *association) comeBack() bool {
	if a.comeback.IsZero() || !a.notBefore.IsZero() {
		return false
	}
	a.Log.Debug("put off by the access point", "bssid", a.bss.Address)
	a.end(ending{next: &move{candidate: a.candidate, seamless: a.seamless, keyless: a.keyless, notBefore: a.comeback}})
	return true
}
