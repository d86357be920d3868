package card

import (
	"cmp"
	"context"

	"akasup.org/akasup/internal/base/fault"
	"akasup.org/akasup/internal/base/secret"
	"akasup.org/akasup/internal/identity/suci"
	"akasup.org/akasup/internal/usim"
)

// A Handle reaches one subscription, through whichever connection is open at
// the time. Its calls give up when its context ends.
type Handle struct {
	ctx          context.Context
	slot         *Slot
	subscription usim.Subscription
}

// For returns a handle for one user of the card.
func (s *Slot) For(ctx context.Context, subscription usim.Subscription) Handle {
	return Handle{ctx, s, subscription}
}

// call runs op on the card's goroutine.
func call[T any](h Handle, op func(*usim.Card) (T, error)) (T, error) {
	var none T
	state, _ := h.slot.State.Load()
	c := state.Card
	if c == nil || c.Subscription != h.subscription {
		return none, cmp.Or(state.Problem, fault.New(fault.NoCard, "another card is in the reader"))
	}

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
	for jobs := c.jobs; ; jobs = nil {
		select {
		case jobs <- job:
		case r := <-done:
			return r.value, r.err
		case <-c.life.Done():
			return none, c.broken()
		case <-h.ctx.Done():
			return none, context.Cause(h.ctx)
		}
	}
}

// Authenticate is usim.Card.Authenticate.
func (h Handle) Authenticate(rand, autn [16]byte) (usim.Answer, error) {
	return call(h, func(card *usim.Card) (usim.Answer, error) { return card.Authenticate(rand, autn) })
}

// GSM is usim.Card.GSM.
func (h Handle) GSM(rand [16]byte) (sres, kc secret.Key, err error) {
	keys, err := call(h, func(card *usim.Card) (keys [2]secret.Key, err error) {
		keys[0], keys[1], err = card.GSM(rand)
		return keys, err
	})
	return keys[0], keys[1], err
}

// Provision is usim.Card.Provision.
func (h Handle) Provision() (suci.Provision, error) { return call(h, (*usim.Card).Provision) }

// SUCI is usim.Card.SUCI.
func (h Handle) SUCI() (suci.SUCI, error) { return call(h, (*usim.Card).SUCI) }
