// Package pin decides which PIN a locked card gets, and remembers what each card
// has made of it, so that a stored PIN costs a card one try at most.
package pin

import (
	"log/slog"
	"slices"
	"sync"

	"akasup.org/akasup/internal/fault"
	"akasup.org/akasup/internal/secret"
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
}

// NewKeeper returns a keeper that has no PIN yet, with its ledger in a state folder.
func NewKeeper(dir string, log *slog.Logger) *Keeper {
	return &Keeper{ledger: openLedger(dir, log), stored: map[Source]Stored{}, typed: map[string]secret.Key{}}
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
	k.stored[source] = Stored{slices.Clone(pin.Digits), pin.Edition}
	return !same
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
		return k.byHand(*e), nil
	}
	if lock.Tries == 0 {
		return usim.Attempt{}, lock.Unattempted()
	}
	// A reset or a replug has locked the card again.
	if digits := k.typed[lock.ICCID]; digits != nil {
		return k.byHand(Entered{ICCID: lock.ICCID, PIN: digits}), nil
	}

	var refusal error
	for _, source := range sources {
		pin := k.stored[source]
		if pin.Digits == nil {
			continue
		}
		err := k.ledger.permits(source, pin.Edition, lock)
		if err == nil {
			return k.fromStore(source, pin, lock), nil
		}
		// The same digits from another source are the same PIN.
		if refusal == nil {
			refusal = err
			if k.stored[NetworkManager].Digits.Equal(pin.Digits) {
				break
			}
		}
	}
	if refusal != nil {
		return usim.Attempt{}, fault.New(fault.PINWithheld, `%w; correct it, or run "akasupctl unlock"`, refusal)
	}
	return usim.Attempt{}, lock.Unattempted()
}

func (k *Keeper) fromStore(source Source, pin Stored, lock usim.Lock) usim.Attempt {
	return usim.Attempt{
		PIN: slices.Clone(pin.Digits),
		Record: func() error {
			k.mu.Lock()
			defer k.mu.Unlock()
			return k.ledger.begin(source, pin.Edition, lock)
		},
		Settle: func(accepted bool) {
			k.mu.Lock()
			defer k.mu.Unlock()
			k.ledger.settle(source, pin.Edition, lock.ICCID, accepted)
		},
	}
}

// byHand returns the attempt for a PIN that a person has vouched for. It is kept
// for that card only while the card keeps accepting it.
func (k *Keeper) byHand(e Entered) usim.Attempt {
	digits := slices.Clone(e.PIN)
	return usim.Attempt{
		PIN: slices.Clone(e.PIN), PUK: slices.Clone(e.PUK), LastTry: e.LastTry,
		Record: func() error {
			k.mu.Lock()
			defer k.mu.Unlock()
			secret.Wipe(k.typed[e.ICCID])
			delete(k.typed, e.ICCID)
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
			if accepted && e.ICCID != "" {
				k.typed[e.ICCID] = digits
			} else {
				secret.Wipe(digits)
			}
		},
	}
}
