package usim

import (
	"testing"

	"akasup.org/akasup/internal/base/hextest"
)

func TestDecodeAlpha(t *testing.T) {
	if len(gsmAlphabet) != 128 {
		t.Fatalf("the alphabet has %d characters", len(gsmAlphabet))
	}
	for field, want := range map[string]string{
		"54 65 6c 05 66 6f 6e 69 63 61 ff ff": "Teléfonica",
		"41 00 11 7f":                         "A@_à",
		"ff ff":                               "",
		"80 4e2d 56fd ffff ff":                "中国",
		"81 04 08 9c a2 a1 21 ff":             "МТС!",
		"82 02 0410 8c 31 ff":                 "М1",
		"81 ff 08 9c":                         "М", // it claims more than it has
		"80 00":                               "",
	} {
		if got := decodeAlpha(hextest.Bytes(field)); got != want {
			t.Errorf("%s: got %q, want %q", field, got, want)
		}
	}
}
