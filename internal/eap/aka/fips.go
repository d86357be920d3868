package aka

import (
	"crypto/sha1"
	"encoding"

	"akasup.org/akasup/internal/base/secret"
)

// prfFIPS is the generator of FIPS 186-2 as EAP-SIM and EAP-AKA use it (RFC 4186
// appendix B). It returns at least length bytes, and leaves seed as it is.
func prfFIPS(seed secret.Key, length int) keyStream {
	var block [sha1.BlockSize]byte // XKEY, and then zeros
	defer clear(block[:])
	xkey := block[:copy(block[:], seed)]

	out := make(keyStream, 0, length+sha1.Size)
	for len(out) < length {
		w := compress(block[:])
		out = append(out, w...)
		// XKEY = (1 + XKEY + w) mod 2^160
		carry := 1
		for i := len(xkey) - 1; i >= 0; i-- {
			carry += int(xkey[i]) + int(w[i])
			xkey[i], carry = byte(carry), carry>>8
		}
		clear(w)
	}
	return out
}

// compress is the function G: SHA-1 over one block, without padding. The
// library has no such call, but its saved state holds the result, after a
// four-byte mark. That layout is fixed, since saved states must stay readable.
func compress(block []byte) []byte {
	h := sha1.New()
	h.Write(block)
	state, err := h.(encoding.BinaryMarshaler).MarshalBinary()
	if err != nil {
		panic(err)
	}
	return state[4 : 4+sha1.Size]
}
