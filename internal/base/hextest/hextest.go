// Package hextest lets tests write packets, APDUs and keys as hex.
package hextest

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"os"
	"strings"
	"testing"
)

// Bytes decodes hex, ignoring white space. It panics on anything else.
func Bytes(s string) []byte {
	b, err := hex.DecodeString(strings.Join(strings.Fields(s), ""))
	if err != nil {
		panic(err)
	}
	return b
}

// Equal fails the test unless got is the bytes that want spells.
func Equal(t testing.TB, what string, got []byte, want string) {
	t.Helper()
	if !bytes.Equal(got, Bytes(want)) {
		t.Errorf("%s:\n got %x\nwant %x", what, got, Bytes(want))
	}
}

// Cases reads the "cases" of a JSON file of test vectors.
func Cases[T any](t testing.TB, path string) []T {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	var file struct{ Cases []T }
	if err := json.Unmarshal(text, &file); err != nil || len(file.Cases) == 0 {
		t.Fatalf("%s holds no cases: %v", path, err)
	}
	return file.Cases
}
