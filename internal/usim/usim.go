// Package usim talks to the USIM application of a SIM card (TS 31.102 on
// TS 102 221): it finds it, unlocks it, reads who it is, and has it answer
// challenges.
package usim

import (
	"errors"
	"strings"

	"akasup.org/akasup/internal/base/bcd"
	"akasup.org/akasup/internal/base/fault"
	"akasup.org/akasup/internal/identity/imsi"
	"akasup.org/akasup/internal/identity/suci"
)

// A Subscription is what a card says about itself.
type Subscription struct {
	ICCID      string // the card's serial number; "" if it has none
	IMSI       imsi.IMSI
	MNCGuessed bool // the card does not say how long the MNC is
}

// A Card is an open USIM. It is for one goroutine.
type Card struct {
	Subscription

	conn         Conn
	options      Options
	aid          []byte
	pinReference byte
	provision    *suci.Provision
}

// Options are what the user says about a card.
type Options struct {
	Keeper    Keeper // asked only when the card refuses something without its PIN; may be nil
	ICCID     string // how the number of the card to use ends; "" for any
	MNCLength int    // 0 to ask the card
}

// Open finds the USIM and reads its identity.
func Open(conn Conn, options Options) (*Card, error) {
	if _, err := conn.Begin(); err != nil {
		return nil, err
	}
	defer conn.End()
	c := &Card{conn: conn, options: options}
	if err := c.load(); err != nil {
		return nil, err
	}
	return c, nil
}

// load takes the card from any state to a selected USIM whose identity is read.
func (c *Card) load() error {
	if err := c.selectUSIM(); err != nil {
		return err
	}
	file, sw, err := c.unlocked(func() ([]byte, status, error) { return c.readFile(efIMSI, 9) })
	if err != nil {
		return err
	}
	if sw != statusOK {
		return sw.unexpected("reading the IMSI")
	}
	ad := []byte{0, 0, 0, byte(c.options.MNCLength)}
	if c.options.MNCLength == 0 {
		if ad, _, err = c.readFile(efAD, 4); err != nil {
			return err
		}
	}
	c.IMSI, c.MNCGuessed, err = decodeIMSI(file, ad)
	return err
}

// selectUSIM does the part of load that needs no PIN.
func (c *Card) selectUSIM() error {
	if _, err := c.selectFile(mf); err != nil {
		return err
	}
	const iccidLength = 10 // TS 102 221 13.2
	iccid, sw, err := c.readFile(efICCID, iccidLength)
	if err != nil {
		return err
	}
	// With half a number it would pass for a card that has never rejected a PIN.
	if sw == statusOK && len(iccid) != iccidLength {
		return fault.New(fault.CardFault, "reader or card fault: an ICCID of %d bytes; if it stays, reseat the card", len(iccid))
	}
	if c.ICCID = bcd.Decode(iccid); !strings.HasSuffix(c.ICCID, c.options.ICCID) {
		return fault.New(fault.OtherCard, "the card's ICCID ends in %q, and iccid asks for another: insert that card, or correct iccid",
			c.ICCID[max(len(c.ICCID)-4, 0):])
	}

	if c.aid, err = c.findUSIM(); err != nil {
		return err
	}
	listed := c.aid != nil
	if !listed {
		c.aid = usimPrefix // some cards have a USIM that EF_DIR does not list
	}
	switch fcp, sw, err := c.selectApplication(c.aid); {
	case err != nil:
		return err
	case sw == statusOK:
		c.pinReference = pinReference(fcp)
		return nil
	case sw == statusDeactivated || sw == statusTerminated:
		return fault.New(fault.CardBlocked, "the card's USIM has been switched off for good: ask its operator for a new card")
	case listed:
		return sw.unexpected("selecting the USIM")
	}
	return c.whatElse()
}

// An operation is one or more commands for a selected USIM.
type operation func() ([]byte, status, error)

// unlocked runs op, and again after the PIN if the card asks for that. Asking
// is the only sign to trust: cards whose PIN is off still report tries left.
func (c *Card) unlocked(op operation) ([]byte, status, error) {
	data, sw, err := op()
	if err != nil || sw != statusLocked {
		return data, sw, err
	}
	err = c.unlock()
	// Whoever is asked for the PIN needs to know which card wants it.
	if locked, ok := errors.AsType[LockedError](err); ok {
		locked.Operator = c.operator()
		err = locked
	}
	if err != nil {
		return nil, 0, err
	}
	return op()
}

// transact runs op with the card to itself. The USIM is nearly always still
// selected, so op goes first; if it fails because another program has reset
// the card or selected something else, the USIM is loaded and op runs again.
func (c *Card) transact(op operation) ([]byte, status, error) {
	reset, err := c.conn.Begin()
	if err != nil {
		return nil, 0, err
	}
	defer c.conn.End()

	if !reset {
		data, sw, err := op()
		if err != nil || sw == statusOK {
			return data, sw, err
		}
		// The card has refused the challenge, unless it was another
		// application that did. To ask twice would wear the card.
		if sw == statusWrongMAC || sw == statusWrongContext {
			if ours, err := c.stillSelected(); err != nil || ours {
				return nil, sw, err
			}
		}
	}
	again := *c // which a failure may leave half read
	if err := again.load(); err != nil {
		return nil, 0, err
	}
	// An eUICC changes its profile without leaving the reader.
	if again.Subscription != c.Subscription {
		return nil, 0, fault.New(fault.CardFault, "the card has changed to another subscription")
	}
	*c = again
	return c.unlocked(op)
}
