package userfile

import (
	"bytes"
	"encoding/base64"
	"encoding/pem"
	"strings"
)

// DER returns the first block of a PEM file, or else the file as it is.
func DER(data []byte) []byte {
	text, err := Text(data)
	if err != nil {
		return data
	}
	// Pasting from a mail or a web page indents it.
	var plain []byte
	for line := range bytes.Lines(text) {
		plain = append(append(plain, bytes.TrimSpace(line)...), '\n')
	}
	if block, _ := pem.Decode(plain); block != nil {
		return block.Bytes
	}
	return data
}

// InlinePrefix begins a value that holds a file itself, in place of its name (RFC 2397).
const InlinePrefix = "data:;base64,"

// Inline returns the value that holds some data.
func Inline(data []byte) string { return InlinePrefix + base64.StdEncoding.EncodeToString(data) }

// ReadInline returns the data of a value of Inline's, or of the file that any other names.
func ReadInline(value string) ([]byte, error) {
	if text, ok := strings.CutPrefix(value, InlinePrefix); ok {
		return base64.StdEncoding.DecodeString(text)
	}
	data, _, err := Read(value)
	return data, err
}
