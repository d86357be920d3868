package peer

import (
	"time"

	"akasup.org/akasup/internal/base/bucket"
	"akasup.org/akasup/internal/base/fault"
)

// Card operations a minute, for one link. Each writes to the card's flash, and
// some cards count them and stop for good.
const (
	maxFruitless  = 20  // in runs that do not succeed, which anyone can cause
	maxOperations = 300 // in all
)

// A Budget keeps a flood on one link from wearing out the card. It may outlive
// a Peer. A nil Budget has no limit.
type Budget struct {
	now            func() time.Time
	fruitless, all bucket.Bucket
}

// NewBudget returns a full budget on a clock.
func NewBudget(now func() time.Time) *Budget {
	return &Budget{
		now:       now,
		fruitless: bucket.Bucket{Size: maxFruitless, Every: time.Minute / maxFruitless},
		all:       bucket.Bucket{Size: maxOperations, Every: time.Minute / maxOperations},
	}
}

var errOverBudget = fault.New(fault.RateLimited, "the card has been asked too often (the limits are %d times a minute in vain, "+
	"and %d in all): something on this link may be flooding it", maxFruitless, maxOperations)

// spend accounts for some operations of the card, before they are made.
func (p *presenter) spend(operations int) error {
	b := p.Budget
	if b == nil {
		return nil
	}
	now := b.now()
	if !b.all.Has(now, operations) || !b.fruitless.Take(now, operations) {
		return errOverBudget
	}
	b.all.Take(now, operations)
	p.spent += operations
	return nil
}

// redeem notes that the run's operations have borne fruit.
func (p *presenter) redeem() {
	if p.Budget != nil {
		p.Budget.fruitless.Return(p.spent)
	}
}
