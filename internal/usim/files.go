package usim

import (
	"bytes"
	"encoding/binary"
	"slices"

	"akasup.org/akasup/internal/base/bcd"
	"akasup.org/akasup/internal/base/fault"
	"akasup.org/akasup/internal/base/tlv"
	"akasup.org/akasup/internal/identity/imsi"
)

type fileID uint16

// TS 102 221 13 and TS 31.102 4.2.
const (
	mf      fileID = 0x3f00
	efDIR   fileID = 0x2f00
	efICCID fileID = 0x2fe2
	efIMSI  fileID = 0x6f07
	efSPN   fileID = 0x6f46
	efAD    fileID = 0x6fad
)

// usimPrefix begins the identifier of every USIM application (TS 101 220 annex E).
var usimPrefix = []byte{0xa0, 0x00, 0x00, 0x00, 0x87, 0x10, 0x02}

// Parameters of SELECT (TS 102 221 11.1.1.2).
const (
	byName    = 0x04
	returnFCP = 0x04
	noData    = 0x0c
)

func (f fileID) bytes() []byte { return binary.BigEndian.AppendUint16(nil, uint16(f)) }

func (c *Card) selectFile(f fileID) (status, error) {
	_, sw, err := exchange(c.conn, command{ins: insSelect, p2: noData, data: f.bytes()})
	return sw, err
}

// shortIDs name a file in READ BINARY itself, which saves a SELECT (TS 102 221 11.1.3, annex H; TS 31.102 annex H).
var shortIDs = map[fileID]byte{efICCID: 0x02, efIMSI: 0x07, efAD: 0x03}

// readFile returns up to length bytes of a file in the current directory.
func (c *Card) readFile(f fileID, length int) ([]byte, status, error) {
	// Not every card has the short names, and they refuse in many ways.
	if short := shortIDs[f]; short != 0 {
		data, sw, err := exchange(c.conn, command{ins: insReadBinary, p1: 0x80 | short, want: length})
		if err != nil || sw == statusOK || sw == statusLocked {
			return data, sw, err
		}
	}
	if sw, err := c.selectFile(f); err != nil || sw != statusOK {
		return nil, sw, err
	}
	return exchange(c.conn, command{ins: insReadBinary, want: length})
}

// selectApplication returns the description (FCP) of the application that it selects.
func (c *Card) selectApplication(aid []byte) ([]byte, status, error) {
	return exchange(c.conn, command{ins: insSelect, p1: byName, p2: returnFCP, data: aid, want: anyLength})
}

// findUSIM returns the identifier of the first USIM in EF_DIR, or nil.
func (c *Card) findUSIM() ([]byte, error) {
	fcp, sw, err := exchange(c.conn, command{ins: insSelect, p2: returnFCP, data: efDIR.bytes(), want: anyLength})
	if err != nil || sw != statusOK {
		return nil, err
	}
	// TS 102 221 11.1.1.4.3: the file descriptor ends in the length and the
	// number of the records. Without it, the card will have to correct us.
	length, count := anyLength, 32
	if descriptor := tlv.Find(fcp, 0x62, 0x82); len(descriptor) == 5 && descriptor[3] > 0 {
		length, count = int(descriptor[3]), int(descriptor[4])
	}
	for number := 1; number <= count; number++ {
		const absolute = 0x04
		record, sw, err := exchange(c.conn, command{ins: insReadRecord, p1: byte(number), p2: absolute, want: length})
		if err != nil || sw != statusOK {
			return nil, err
		}
		if aid := tlv.Find(record, 0x61, 0x4f); bytes.HasPrefix(aid, usimPrefix) && len(aid) <= 16 {
			return aid, nil
		}
	}
	return nil, nil
}

// whatElse says what a card that has no USIM is.
func (c *Card) whatElse() error {
	// The profile manager of an eUICC (SGP.02 annex H).
	isdR := []byte{0xa0, 0, 0, 0x05, 0x59, 0x10, 0x10, 0xff, 0xff, 0xff, 0xff, 0x89, 0, 0, 0x01, 0}
	if _, sw, err := c.selectApplication(isdR); err != nil {
		return err
	} else if sw == statusOK {
		return fault.New(fault.NoUSIM, "the card is an eUICC with no enabled profile: enable one, then reinsert the card")
	}
	// DF_GSM, in the class of TS 51.011.
	if _, sw, err := exchange(c.conn, command{cla: 0xa0, ins: insSelect, data: fileID(0x7f20).bytes()}); err != nil {
		return err
	} else if sw>>8 == 0x9f || sw == statusOK {
		return fault.New(fault.NoUSIM, "the card is a 2G-only SIM: ask its operator for a USIM")
	}
	return fault.New(fault.NoUSIM, "the card is not a SIM: it has no USIM application")
}

// decodeIMSI reads EF_IMSI (TS 31.102 4.2.2) with the help of EF_AD, whose
// fourth byte may give the length of the MNC (4.2.18).
func decodeIMSI(file, ad []byte) (id imsi.IMSI, guessed bool, err error) {
	var digits string
	if len(file) > 0 && int(file[0]) < len(file) {
		digits = bcd.Decode(file[1:][:file[0]])
	}
	if digits != "" {
		digits = digits[1:] // the first half byte is the parity
	}

	mncLength := 0
	if len(ad) >= 4 {
		mncLength = int(ad[3] & 0xf)
	}
	if guessed = mncLength != 2 && mncLength != 3; guessed {
		mncLength = 2
		if len(digits) > 3 && slices.Contains(threeDigitMNCs, digits[:3]) {
			mncLength = 3
		}
	}
	if id, err = imsi.Parse(digits, mncLength); err != nil {
		return id, false, fault.New(fault.CardFault, "card fault: it holds no valid IMSI; it may never have been provisioned")
	}
	return id, guessed, nil
}

// threeDigitMNCs are the countries in which most network codes have three digits.
var threeDigitMNCs = []string{
	"302", "310", "311", "312", "313", "314", "315", "316", "334", "338", "342", "344", "346", "348",
	"352", "354", "356", "358", "360", "365", "366", "376", "405", "708", "722", "732", "750",
}
