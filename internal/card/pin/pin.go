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

// The sources, in the order in which they are asked if neither is the newer.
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
	// unsettled is the typed PIN of each card whose verdict was lost.
	unsettled map[string]unsettled

	// The newest word of the user's wins. These count up with each that we have seen given.
	clock    int
	storedAt map[Source]int
	typedAt  map[string]int
}

type unsettled struct {
	digits secret.Key
	tries  int  // that the card had before
	worked bool // the card had accepted it before
}

// NewKeeper returns a keeper that has no PIN yet, with its ledger in a state folder.
func NewKeeper(dir string, log *slog.Logger) *Keeper {
	return &Keeper{
		ledger: openLedger(dir, log), stored: map[Source]Stored{}, lapsed: map[Source]bool{},
		typed: map[string]secret.Key{}, wrong: map[string][]secret.Key{}, right: map[string]secret.Key{},
		unsettled: map[string]unsettled{}, storedAt: map[Source]int{}, typedAt: map[string]int{},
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
	// A PIN that NetworkManager gives for the first time may be of any age.
	if !same && (old.Digits != nil || source == File) {
		k.clock++
		k.storedAt[source] = k.clock
	}
	secret.Wipe(old.Digits)
	k.stored[source], k.lapsed[source] = Stored{slices.Clone(pin.Digits), pin.Edition}, false
	// What only the digits can tell has to outlast a restart.
	for iccid := range k.wrong {
		if !same && pin.Digits != nil && k.isWrongLocked(iccid, pin.Digits) {
			k.ledger.settle(source, pin.Edition, iccid, false)
		}
	}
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
	k.settleLostVerdictLocked(lock)
	if e := k.entered; e != nil && e.ICCID == lock.ICCID {
		k.entered = nil
		k.clock++
		k.typedAt[typedFor(lock)] = k.clock
		return k.byHand(*e, lock), nil
	}
	if lock.Tries == 0 {
		return usim.Attempt{}, lock.Unattempted()
	}

	// A reset or a replug has locked the card again.
	typed := k.typed[typedFor(lock)]
	var refusal error
	for _, source := range slices.SortedStableFunc(slices.Values(sources), func(a, b Source) int { return k.storedAt[b] - k.storedAt[a] }) {
		pin := k.stored[source]
		if typed != nil && k.typedAt[typedFor(lock)] > k.storedAt[source] {
			break
		}
		if pin.Digits == nil || k.lapsed[source] && !k.right[lock.ICCID].Equal(pin.Digits) {
			continue
		}
		err := k.permitsLocked(source, pin, lock)
		if err == nil {
			return k.fromStore(source, pin, lock), nil
		}
		// The same digits from the next source are the same PIN.
		if refusal = cmp.Or(refusal, err); k.stored[NetworkManager].Digits.Equal(k.stored[File].Digits) {
			break
		}
	}
	switch {
	case typed != nil:
		return k.byHand(Entered{ICCID: lock.ICCID, PIN: typed}, lock), nil
	case refusal != nil && lock.Rival != "":
		return usim.Attempt{}, fault.New(fault.PINWithheld, `%w; the card in %q cannot be read, and may be the one that is meant: `+
			`choose one with reader or iccid under [card], or run "akasupctl unlock"`, refusal, lock.Rival)
	case refusal != nil:
		return usim.Attempt{}, fault.New(fault.PINWithheld, `%w; correct it, or run "akasupctl unlock"`, refusal)
	}
	return usim.Attempt{}, lock.Unattempted()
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

// typedFor returns what a typed PIN is kept under: the card's ICCID, or else its stay in the reader; or "".
func typedFor(lock usim.Lock) string {
	if lock.ICCID == "" && lock.Insertion != 0 {
		return fmt.Sprint("insertion ", lock.Insertion)
	}
	return lock.ICCID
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
			err := k.ledger.begin(source, pin.Edition, lock)
			if err == nil {
				k.forgetTypedLocked(typedFor(lock))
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
			}
			k.forgetTypedLocked(card)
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

func adviseTypist(lock usim.Lock) string {
	if lock.Tries == 0 {
		return `and is blocked: get its PUK, and run "akasupctl unblock"`
	}
	return fmt.Sprintf(`(tries left: %d): run "akasupctl unlock" with the right one`, lock.Tries)
}
