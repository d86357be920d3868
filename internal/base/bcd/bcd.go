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
