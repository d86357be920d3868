package usim

import (
	"bytes"
	"errors"
	"sync"

	"akasup.org/akasup/internal/fault"
	"akasup.org/akasup/internal/secret"
	"akasup.org/akasup/internal/tlv"
)

// A PIN is a stored PIN together with what has become of it. It is put at risk
// once. Only the card that accepted it gets it again, when a reset has locked
// that card anew.
type PIN struct {
	mu         sync.Mutex
	digits     secret.Key
	sent       bool
	acceptedBy string // an ICCID
}

// NewPIN checks the form of a PIN (TS 102 221 9.5.1), so that a slip in a file
// does not cost a try.
func NewPIN(digits []byte) (*PIN, error) {
	if len(digits) < 4 || len(digits) > 8 || len(bytes.Trim(digits, "0123456789")) > 0 {
		return nil, errors.New("a PIN is 4 to 8 digits")
	}
	return &PIN{digits: bytes.Clone(digits)}, nil
}

// release returns the PIN for one attempt, which counts as failed until accepted is called.
func (p *PIN) release(iccid string, triesLeft int) (secret.Key, error) {
	if p == nil {
		return nil, fault.New(fault.PINNeeded, "the card needs its PIN (%d tries left): set pin_file under [card]", triesLeft)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	switch {
	case triesLeft == 1:
		return nil, fault.New(fault.PINWithheld, "the card has one PIN try left, which akasupd will not risk: "+
			"unlock the card in a phone, which restores its tries")
	case p.sent && (p.acceptedBy == "" || p.acceptedBy != iccid):
		return nil, fault.New(fault.PINWithheld, "the PIN was sent once, and this card has not accepted it (%d tries left): "+
			"check pin_file, then restart akasupd", triesLeft)
	}
	p.sent, p.acceptedBy = true, ""
	return p.digits, nil
}

func (p *PIN) accepted(iccid string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.acceptedBy = iccid
}

var errPINBlocked = fault.New(fault.PINBlocked, "the card's PIN is blocked: unblock it with its PUK, in a phone")

// verify unlocks the card (TS 102 221 11.1.9).
func (c *Card) verify() error {
	// With no data, VERIFY reads the counter and leaves it as it is.
	verify := command{ins: insVerify, p2: c.pinReference}
	_, sw, err := exchange(c.conn, verify)
	if err != nil {
		return err
	}
	tries, ok := sw.triesLeft()
	switch {
	case !ok:
		return fault.New(fault.PINWithheld, "the card does not say how many PIN tries are left (status %v), "+
			"so no PIN is sent: switch its PIN off in a phone", sw)
	case tries == 0:
		return errPINBlocked
	}
	digits, err := c.pin.release(c.ICCID, tries)
	if err != nil {
		return err
	}

	verify.data = bytes.Repeat([]byte{0xff}, 8)
	defer clear(verify.data)
	copy(verify.data, digits)
	if _, sw, err = exchange(c.conn, verify); err != nil {
		return err
	}
	if sw == statusOK {
		c.pin.accepted(c.ICCID)
		return nil
	}
	if tries, ok := sw.triesLeft(); ok {
		return fault.New(fault.PINRejected, "the card rejected the PIN (%d tries left), and will not get it again: "+
			"correct pin_file", tries)
	}
	return sw.unexpected("VERIFY")
}

func (s status) triesLeft() (int, bool) {
	if s == statusPINBlocked {
		return 0, true
	}
	return int(s & 0xf), s&0xfff0 == 0x63c0
}

// pinReference returns the key that guards an application, from the PIN status
// template in its FCP (TS 102 221 9.5.2): a bitmap of the keys that are switched
// on, and then the keys in the bitmap's order.
func pinReference(fcp []byte) byte {
	const firstPIN, lastPIN, universalPIN = 0x01, 0x08, 0x11
	var (
		template = tlv.Find(fcp, 0x62, 0xc6)
		bitmap   = tlv.Find(template, 0x90)
		on       []byte
		position int
	)
	for tag, key := range tlv.All(template) {
		if tag != 0x83 || len(key) != 1 {
			continue
		}
		if position/8 < len(bitmap) && bitmap[position/8]&(0x80>>(position%8)) != 0 {
			on = append(on, key[0])
		}
		position++
	}
	for _, key := range on {
		if key >= firstPIN && key <= lastPIN {
			return key
		}
	}
	// The universal PIN stands in for an application's own, when that is off.
	if bytes.Contains(on, []byte{universalPIN}) {
		return universalPIN
	}
	return firstPIN
}
