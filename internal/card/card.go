package card

import (
	"context"
	"time"

	"akasup.org/akasup/internal/base/fault"
	"akasup.org/akasup/internal/card/pcsc"
	"akasup.org/akasup/internal/usim"
)

// patience is how long one operation may take before the card counts as hung.
// Opening a slow card takes about two seconds.
const patience = 8 * time.Second

var errHung = fault.New(fault.CardBusy, "the card has not answered for %v: another program holds it, "+
	"or it hangs; stop that program, or reinsert the card", patience)

// A Card is a connection to a USIM, for as long as it works. One goroutine owns
// it, and serves callers in the order in which they came.
type Card struct {
	usim.Subscription
	Reader pcsc.Reader

	pinless bool            // it was opened without the PIN
	life    context.Context // its cause says why the card is no longer usable
	end     context.CancelCauseFunc
	jobs    chan func(*usim.Card) error
}

// broken says why the card is no longer usable, or is nil while it is.
func (c *Card) broken() error { return context.Cause(c.life) }

// serve owns the card until it is of no more use. It closes opened once the
// card is usable, and calls worked after each job that went well.
func (c *Card) serve(readers Readers, options usim.Options, opened chan<- struct{}, worked func()) {
	var (
		conn Conn
		card *usim.Card
	)
	if options.Keeper != nil {
		options.Keeper = guardedKeeper{options.Keeper, c}
	}
	c.guard(func() (err error) {
		if conn, err = readers.Connect(c.Reader.Name); err == nil {
			card, err = usim.Open(conn, options)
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

// A guardedKeeper has no PIN for a card that was given up. One that comes out of
// a hang may find the settings meant for another.
type guardedKeeper struct {
	usim.Keeper
	card *Card
}

func (k guardedKeeper) Attempt(lock usim.Lock) (usim.Attempt, error) {
	if err := k.card.broken(); err != nil {
		return usim.Attempt{}, err
	}
	return k.Keeper.Attempt(lock)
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
