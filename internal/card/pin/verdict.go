package pin

import (
	"fmt"
	"slices"

	"akasup.org/akasup/internal/base/secret"
	"akasup.org/akasup/internal/usim"
)

// An unsettled is a typed PIN that was sent, and whose verdict has not come.
type unsettled struct {
	digits secret.Key
	tries  int  // that the card had before
	worked bool // the card had accepted it before
}

// fromStore returns the attempt for a stored PIN, which the ledger records before it is sent.
func (k *Keeper) fromStore(source Source, pin Stored, lock usim.Lock) usim.Attempt {
	digits := slices.Clone(pin.Digits)
	return usim.Attempt{
		PIN: slices.Clone(pin.Digits),
		Advice: func(after usim.Lock) string {
			return "(" + after.TriesLeft() + `), and will not get it again: correct it where it is stored, or run "akasupctl unlock"`
		},
		Record: func() error {
			k.mu.Lock()
			defer k.mu.Unlock()
			err := k.ledger.begin(source, pin.Edition, lock)
			if err == nil {
				k.forgetTypedLocked(typedFor(lock))
				k.beginTwinsLocked(digits, source, lock)
			}
			return err
		},
		Settle: func(accepted bool) {
			k.mu.Lock()
			defer k.mu.Unlock()
			k.ledger.settle(source, pin.Edition, lock.ICCID, accepted) // the source may have another by now
			if k.settleLocked(lock.ICCID, digits, accepted); accepted {
				k.right[lock.ICCID], digits = digits, k.right[lock.ICCID]
			}
			secret.Wipe(digits)
		},
	}
}

// byHand returns the attempt for a PIN that a person has vouched for. It is kept
// for that card only while the card keeps accepting it.
func (k *Keeper) byHand(e Entered, lock usim.Lock) usim.Attempt {
	digits, card := slices.Clone(e.PIN), typedFor(lock)
	return usim.Attempt{
		PIN: slices.Clone(e.PIN), PUK: slices.Clone(e.PUK), LastTry: e.LastTry, Advice: adviseTypist,
		Record: func() error {
			k.mu.Lock()
			defer k.mu.Unlock()
			if e.PUK == nil {
				k.unsettled[card] = unsettled{slices.Clone(digits), lock.Tries, k.typed[card].Equal(digits)}
				k.beginTwinsLocked(digits, "", lock)
			}
			k.forgetTypedLocked(card)
			return nil
		},
		Settle: func(accepted bool) {
			k.mu.Lock()
			defer k.mu.Unlock()
			secret.Wipe(k.unsettled[card].digits)
			// A PUK that is wrong says nothing of the new PIN.
			if delete(k.unsettled, card); accepted || e.PUK == nil {
				k.settleLocked(e.ICCID, digits, accepted)
			}
			if accepted && card != "" {
				k.typed[card] = digits
			} else {
				secret.Wipe(digits)
			}
		},
	}
}

// beginTwinsLocked records an attempt for each source but its own that has the
// same digits. If the verdict is lost, they must not follow from there.
func (k *Keeper) beginTwinsLocked(digits secret.Key, own Source, lock usim.Lock) {
	for source, pin := range k.stored {
		if source != own && pin.Digits.Equal(digits) && k.ledger.permits(source, pin.Edition, lock) == nil {
			_ = k.ledger.begin(source, pin.Edition, lock) // the attempt does not depend on this record
		}
	}
}

func adviseTypist(lock usim.Lock) string {
	if lock.Tries == 0 {
		return `and is blocked: get its PUK, and run "akasupctl unblock"`
	}
	return fmt.Sprintf(`(tries left: %d): run "akasupctl unlock" with the right one`, lock.Tries)
}

// settleLostVerdictLocked lets the counter show what the card made of a typed PIN.
func (k *Keeper) settleLostVerdictLocked(lock usim.Lock) {
	last, ok := k.unsettled[typedFor(lock)]
	switch delete(k.unsettled, typedFor(lock)); {
	case ok && lock.Tries < last.tries:
		k.settleLocked(lock.ICCID, last.digits, false)
	case ok && last.worked:
		k.typed[typedFor(lock)] = slices.Clone(last.digits)
	}
	secret.Wipe(last.digits)
}

// settleLocked takes in a card's verdict on some digits, wherever they came from.
// It holds for each stored PIN that has them, and a right PIN shows every other to be wrong.
func (k *Keeper) settleLocked(iccid string, digits secret.Key, accepted bool) {
	for source, pin := range k.stored {
		if same := pin.Digits.Equal(digits); pin.Digits != nil && (accepted || same) {
			k.ledger.settle(source, pin.Edition, iccid, accepted && same)
		}
	}
	if accepted {
		k.wrong[iccid] = slices.DeleteFunc(k.wrong[iccid], func(wrong secret.Key) bool { return wrong.Equal(digits) })
	} else {
		k.noteWrongLocked(iccid, digits)
	}
}

// forgetTypedLocked drops what a person has typed, before an attempt that may show it to be out of date.
func (k *Keeper) forgetTypedLocked(card string) {
	secret.Wipe(k.typed[card])
	delete(k.typed, card)
}

func (k *Keeper) isWrongLocked(iccid string, digits secret.Key) bool {
	return slices.ContainsFunc(k.wrong[iccid], func(wrong secret.Key) bool { return wrong.Equal(digits) })
}

func (k *Keeper) noteWrongLocked(iccid string, digits secret.Key) {
	if !k.isWrongLocked(iccid, digits) {
		k.wrong[iccid] = append(k.wrong[iccid], slices.Clone(digits))
	}
}
