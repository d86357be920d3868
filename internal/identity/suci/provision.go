package suci

import (
	"slices"

	"akasup.org/akasup/internal/base/tlv"
)

// A Provision is what a card's DF_5GS says about making a SUCI (TS 31.102 4.4.11).
type Provision struct {
	ByCard  bool   // the card makes the SUCI itself
	Routing string // "" if the card has no routing indicator
	Key     Key
}

// ParseCalcInfo returns the key that EF_SUCI_Calc_Info puts first among those
// that we can use. That is the null scheme if the file lists it first, or is
// blank, as it is on many new cards.
func ParseCalcInfo(file []byte) Key {
	var keys []Key // by their place in the file; the zero Key for a broken one
	var id uint8
	for tag, value := range tlv.All(tlv.Find(file, 0xa1)) {
		switch {
		case tag == 0x80 && len(value) == 1:
			id = value[0]
		case tag == 0x81:
			key, _ := NewKey(id, value)
			keys = append(keys, key)
		}
	}
	for entry := range slices.Chunk(tlv.Find(file, 0xa0), 2) {
		if len(entry) < 2 || Scheme(entry[0]) == Null {
			break
		}
		if index := int(entry[1]) - 1; index >= 0 && index < len(keys) && keys[index].scheme == Scheme(entry[0]) {
			return keys[index]
		}
	}
	return Key{}
}

// CalcInfo returns an EF_SUCI_Calc_Info that holds just this key.
func (k Key) CalcInfo() []byte {
	if k.scheme == Null {
		return tlv.Wrap(0xa0, []byte{byte(Null), 0})
	}
	return append(tlv.Wrap(0xa0, []byte{byte(k.scheme), 1}), tlv.Wrap(0xa1, tlv.Wrap(0x80, []byte{k.id}), tlv.Wrap(0x81, k.public))...)
}
