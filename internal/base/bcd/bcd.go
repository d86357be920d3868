// Package bcd converts the packed digits of SIM files and 3GPP identities: two
// to a byte, the low half first, and F to fill up.
package bcd

import "strings"

const halves = "0123456789abcdef"

// Decode returns the digits in b, without the filler. A half byte that is no
// decimal digit comes out as a hexadecimal one.
func Decode(b []byte) string {
	var digits []byte
	for _, v := range b {
		digits = append(digits, halves[v&0xf], halves[v>>4])
	}
	return strings.TrimRight(string(digits), "f")
}

// Encode packs digits into size bytes, or as many as they need if that is more.
func Encode(digits string, size int) []byte {
	b := make([]byte, max(size, (len(digits)+1)/2))
	digits += strings.Repeat("f", 2*len(b)-len(digits))
	for i := range len(digits) {
		b[i/2] |= byte(strings.IndexByte(halves, digits[i])&0xf) << (i % 2 * 4)
	}
	return b
}

// DecodePLMNs returns the MCC and MNC of each three bytes (TS 24.008 10.5.1.13), but for those that are unused or malformed.
func DecodePLMNs(b []byte) (plmns []string) {
	for ; len(b) >= 3; b = b[3:] {
		// The MNC's third digit stands before its first two.
		if plmn := Decode([]byte{b[0], b[1]&0xf | b[2]<<4, b[2]>>4 | b[1]&0xf0}); len(plmn) >= 5 && strings.Trim(plmn, halves[:10]) == "" {
			plmns = append(plmns, plmn)
		}
	}
	return plmns
}

// EncodePLMN packs five or six digits.
func EncodePLMN(plmn string) []byte { return Encode(plmn[:3]+(plmn + "f")[5:6]+plmn[3:5], 3) }
