package usim

import (
	"bytes"
	"encoding/binary"
	"strings"
	"unicode/utf16"
)

// operator returns the name on the card, or "". Unlike the IMSI, EF_SPN can be read without the PIN (TS 31.102 4.2.12).
func (c *Card) operator() string {
	const length = 17 // a byte of flags, and the name
	file, sw, err := c.readFile(efSPN, length)
	if err != nil || sw != statusOK || len(file) < 2 {
		return ""
	}
	return strings.TrimSpace(decodeAlpha(file[1:min(len(file), length)]))
}

// gsmAlphabet is the default alphabet of TS 23.038 6.2.1. Its escape shows as a space.
var gsmAlphabet = []rune("@£$¥èéùìòÇ\nØø\rÅåΔ_ΦΓΛΩΠΨΣΘΞ ÆæßÉ !\"#¤%&'()*+,-./0123456789:;<=>?" +
	"¡ABCDEFGHIJKLMNOPQRSTUVWXYZÄÖÑÜ§¿abcdefghijklmnopqrstuvwxyzäöñüà")

// decodeAlpha reads text in one of the four codings of TS 102 221 annex A.
func decodeAlpha(field []byte) string {
	var (
		text []rune
		base rune // of the characters that have their high bit set
	)
	switch {
	case field[0] == 0x80:
		var units []uint16
		for field = field[1:]; len(field) >= 2 && binary.BigEndian.Uint16(field) != 0xffff; field = field[2:] {
			units = append(units, binary.BigEndian.Uint16(field))
		}
		return string(utf16.Decode(units))
	case field[0] == 0x81 && len(field) >= 3:
		base, field = rune(field[2])<<7, field[3:min(3+int(field[1]), len(field))]
	case field[0] == 0x82 && len(field) >= 4:
		base, field = rune(binary.BigEndian.Uint16(field[2:])), field[4:min(4+int(field[1]), len(field))]
	default:
		field, _, _ = bytes.Cut(field, []byte{0xff})
	}
	for _, b := range field {
		if b < 0x80 {
			text = append(text, gsmAlphabet[b])
		} else {
			text = append(text, base+rune(b&0x7f))
		}
	}
	return string(text)
}
