// Package pin decides which PIN a locked card gets, and remembers what each card
// has made of it, so that a stored PIN costs a card one try at most.
package pin

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"

	"akasup.org/akasup/internal/base/fault"
	"akasup.org/akasup/internal/base/secret"
	"akasup.org/akasup/internal/usim"
)

// A Source is a place where PINs are stored.
type Source string

// The sources, in the order in which they are asked.
const (
	File           Source = "pin_file"
	NetworkManager Source = "NetworkManager"
)

var sources = []Source{File, NetworkManager}

// A Stored is a PIN that nobody is there to vouch for.
type Stored struct {
	Digits secret.Key
	// Edition changes when the user has edited the PIN, and says nothing about
	// its digits: a file's time, for example. It is "" where there is no such sign.
	Edition string
}

// An Entered is what a person has just typed, for one card.
type Entered struct {
	ICCID    string
	PIN, PUK secret.Key
	LastTry  bool
}

// A Keeper is the usim.Keeper of the daemon.
type Keeper struct {
	mu      sync.Mutex
	ledger  ledger
	stored  map[Source]Stored
	entered *Entered
	typed   map[string]secret.Key // by ICCID: what each card has accepted from a person
	// wrong is what each card has rejected since we started. Only here can a
	// PIN be known again by its digits, from whichever source it comes.
	wrong map[string][]secret.Key
	// right is the stored PIN that each card has accepted since we started.
	right map[string]secret.Key
	// lapsed are the sources whose PIN is only for a card that has accepted it.
	lapsed map[Source]bool
}

// NewKeeper returns a keeper that has no PIN yet, with its ledger in a state folder.
func NewKeeper(dir string, log *slog.Logger) *Keeper {
	return &Keeper{
		ledger: openLedger(dir, log), stored: map[Source]Stored{}, lapsed: map[Source]bool{},
		typed: map[string]secret.Key{}, wrong: map[string][]secret.Key{}, right: map[string]secret.Key{},
	}
}

// Store takes a copy of a source's PIN, or with no digits drops it. It reports
// whether that is news.
func (k *Keeper) Store(source Source, pin Stored) bool {
	k.mu.Lock()
	defer k.mu.Unlock()
	old := k.stored[source]
	same := old.Digits.Equal(pin.Digits)
	// With no edition to go by, only digits that we see change count as edited.
	if pin.Edition == "" && old.Digits != nil && pin.Digits != nil && !same {
		k.ledger.forget(source)
	}
	// And a file that was saved again with the same digits does not.
	if same {
		k.ledger.reissue(source, old.Edition, pin.Edition)
	}
	secret.Wipe(old.Digits)
	k.stored[source], k.lapsed[source] = Stored{slices.Clone(pin.Digits), pin.Edition}, false
	return !same
}

// Lapse ends a source's offer until its next Store, for a source that does not
// say when its PIN is edited or deleted. A card that has accepted the PIN still gets it.
func (k *Keeper) Lapse(source Source) {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.lapsed[source] = true
}

// Enter holds what a person has typed for the next attempt on that card, until withdraw is called.
func (k *Keeper) Enter(e Entered) (withdraw func()) {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.entered = &e
	return func() {
		k.mu.Lock()
		defer k.mu.Unlock()
		if k.entered == &e {
			k.entered = nil
		}
	}
}

// Attempt implements usim.Keeper.
func (k *Keeper) Attempt(lock usim.Lock) (usim.Attempt, error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if e := k.entered; e != nil && e.ICCID == lock.ICCID {
		k.entered = nil
		return k.byHand(*e, lock), nil
	}
	if lock.Tries == 0 {
		return usim.Attempt{}, lock.Unattempted()
	}
	// A reset or a replug has locked the card again.
	if digits := k.typed[lock.ICCID]; digits != nil {
		return k.byHand(Entered{ICCID: lock.ICCID, PIN: digits}, lock), nil
	}

	var refusal error
	for _, source := range sources {
		pin := k.stored[source]
		if pin.Digits == nil || k.lapsed[source] && !k.right[lock.ICCID].Equal(pin.Digits) {
			continue
		}
		err := k.permitsLocked(source, pin, lock)
		if err == nil {
			return k.fromStore(source, pin, lock), nil
		}
		// The same digits from the next source are the same PIN.
		if refusal = cmp.Or(refusal, err); k.stored[NetworkManager].Digits.Equal(pin.Digits) {
			break
		}
	}
	if refusal != nil {
		return usim.Attempt{}, fault.New(fault.PINWithheld, `%w; correct it, or run "akasupctl unlock"`, refusal)
	}
	return usim.Attempt{}, lock.Unattempted()
}

// permitsLocked adds to the ledger's word what only the digits can tell.
func (k *Keeper) permitsLocked(source Source, pin Stored, lock usim.Lock) error {
	if err := k.ledger.permits(source, pin.Edition, lock); err != nil {
		if errors.Is(err, errRejected) {
			k.noteWrongLocked(lock.ICCID, pin.Digits)
		}
		return err
	}
	if k.isWrongLocked(lock.ICCID, pin.Digits) {
		return rejectedBefore(source, lock)
	}
	for _, digits := range k.right {
		if pin.Edition == "" && digits.Equal(pin.Digits) && !digits.Equal(k.right[lock.ICCID]) {
			return anotherCards(source, lock)
		}
	}
	return nil
}

func (k *Keeper) isWrongLocked(iccid string, digits secret.Key) bool {
	return slices.ContainsFunc(k.wrong[iccid], func(wrong secret.Key) bool { return wrong.Equal(digits) })
}

func (k *Keeper) noteWrongLocked(iccid string, digits secret.Key) {
	if !k.isWrongLocked(iccid, digits) {
		k.wrong[iccid] = append(k.wrong[iccid], slices.Clone(digits))
	}
}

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
			return k.ledger.begin(source, pin.Edition, lock)
		},
		Settle: func(accepted bool) {
			k.mu.Lock()
			defer k.mu.Unlock()
			k.ledger.settle(source, pin.Edition, lock.ICCID, accepted)
			if accepted {
				k.right[lock.ICCID], digits = digits, k.right[lock.ICCID]
			} else {
				k.noteWrongLocked(lock.ICCID, digits)
			}
			secret.Wipe(digits)
		},
	}
}

// byHand returns the attempt for a PIN that a person has vouched for. It is kept
// for that card only while the card keeps accepting it.
func (k *Keeper) byHand(e Entered, lock usim.Lock) usim.Attempt {
	digits := slices.Clone(e.PIN)
	return usim.Attempt{
		PIN: slices.Clone(e.PIN), PUK: slices.Clone(e.PUK), LastTry: e.LastTry, Advice: adviseTypist,
		Record: func() error {
			k.mu.Lock()
			defer k.mu.Unlock()
			secret.Wipe(k.typed[e.ICCID])
			delete(k.typed, e.ICCID)
			// If the verdict is lost, the same digits must not follow from a store.
			for source, pin := range k.stored {
				if e.PUK == nil && pin.Digits.Equal(digits) && k.ledger.permits(source, pin.Edition, lock) == nil {
					_ = k.ledger.begin(source, pin.Edition, lock) // a person's attempt goes ahead with no record
				}
			}
			return nil
		},
		Settle: func(accepted bool) {
			k.mu.Lock()
			defer k.mu.Unlock()
			// The verdict holds for each stored PIN that has these digits, and
			// a right PIN shows every other to be wrong.
			for source, pin := range k.stored {
				if same := pin.Digits.Equal(digits); pin.Digits != nil && (accepted || same && e.PUK == nil) {
					k.ledger.settle(source, pin.Edition, e.ICCID, accepted && same)
				}
			}
			if accepted {
				k.wrong[e.ICCID] = slices.DeleteFunc(k.wrong[e.ICCID], func(wrong secret.Key) bool { return wrong.Equal(digits) })
			}
			if accepted && e.ICCID != "" {
				k.typed[e.ICCID] = digits
			} else {
				secret.Wipe(digits)
			}
		},
	}
}

func adviseTypist(lock usim.Lock) string {
	if lock.Tries == 0 {
		return `and is blocked: get its PUK, and run "akasupctl unblock"`
	}
	return fmt.Sprintf(`(tries left: %d): run "akasupctl unlock" with the right one`, lock.Tries)
}
