package slot

import (
	"context"
	"time"

	"akasup.org/akasup/internal/fault"
	"akasup.org/akasup/internal/usim"
)

// patience is how long one operation may take before the card counts as hung.
// Opening a slow card takes about two seconds.
const patience = 8 * time.Second

var errHung = fault.New(fault.CardBusy, "the card has not answered for %v: another program holds it, "+
	"or it hangs; stop that program, or reinsert the card", patience)

// A Card is a USIM for as long as it stays usable. One goroutine owns it, and
// serves callers in the order in which they came.
type Card struct {
	usim.Subscription
	Reader string

	life context.Context // its cause says why the card is no longer usable
	end  context.CancelCauseFunc
	jobs chan func(*usim.Card) error
}

// Gone says why the card is no longer usable, or is nil while it is.
func (c *Card) Gone() error { return context.Cause(c.life) }

// serve owns the card until it is of no more use. It closes opened once the
// card is usable, and calls worked after each job that went well.
func (c *Card) serve(readers Readers, pin *usim.PIN, opened chan<- struct{}, worked func()) {
	var (
		conn Conn
		card *usim.Card
	)
	c.guard(func() (err error) {
		if conn, err = readers.Connect(c.Reader); err == nil {
			card, err = usim.Open(conn, pin)
		}
		return err
	})
	if conn != nil {
		defer conn.Close()
	}
	if c.life.Err() != nil {
		return
	}
	c.Subscription = card.Subscription
	close(opened)

	for {
		select {
		case <-c.life.Done():
			return
		case job := <-c.jobs:
			if c.guard(func() error { return job(card) }); c.life.Err() == nil {
				worked()
			}
		}
	}
}

// guard runs op, and ends the card's life if op hangs or finds it broken. A
// call into libpcsclite cannot be interrupted, so those who wait are let go
// while this goroutine stays.
func (c *Card) guard(op func() error) {
	timer := time.AfterFunc(patience, func() { c.end(errHung) })
	defer timer.Stop()
	// These two are a healthy card's answers.
	if err := op(); err != nil && fault.CodeOf(err) != fault.BadAUTN && fault.CodeOf(err) != fault.CardUnable {
		c.end(err)
	}
}

// call runs op on the card's goroutine.
func call[T any](ctx context.Context, c *Card, op func(*usim.Card) (T, error)) (T, error) {
	type result struct {
		value T
		err   error
	}
	done := make(chan result, 1)
	job := func(card *usim.Card) error {
		value, err := op(card)
		done <- result{value, err}
		return err
	}
	var none T
	for jobs := c.jobs; ; jobs = nil {
		select {
		case jobs <- job:
		case r := <-done:
			return r.value, r.err
		case <-c.life.Done():
			return none, c.Gone()
		case <-ctx.Done():
			return none, context.Cause(ctx)
		}
	}
}

// A Handle is a Card whose calls give up when a context ends.
type Handle struct {
	ctx  context.Context
	card *Card
}

// For returns a handle for one user of the card.
func (c *Card) For(ctx context.Context) Handle { return Handle{ctx, c} }

// Authenticate is usim.Card.Authenticate.
func (h Handle) Authenticate(rand, autn [16]byte) (usim.Answer, error) {
	return call(h.ctx, h.card, func(card *usim.Card) (usim.Answer, error) { return card.Authenticate(rand, autn) })
}
