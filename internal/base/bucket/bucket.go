// Package bucket limits how often something happens, by a bucket of tokens.
package bucket

import "time"

// A Bucket starts full. It is for one goroutine.
type Bucket struct {
	Size  int           // the most that may happen at once
	Every time.Duration // how often a token comes back

	full time.Time // when all will be back
}

// Has reports whether n tokens are there.
func (b *Bucket) Has(now time.Time, n int) bool {
	return b.full.Sub(now) <= time.Duration(b.Size-n)*b.Every
}

// Take removes n tokens, if they are there.
func (b *Bucket) Take(now time.Time, n int) bool {
	if !b.Has(now, n) {
		return false
	}
	if b.full.Before(now) {
		b.full = now
	}
	b.full = b.full.Add(time.Duration(n) * b.Every)
	return true
}

// Return puts n tokens back.
func (b *Bucket) Return(n int) { b.full = b.full.Add(-time.Duration(n) * b.Every) }
