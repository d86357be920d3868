// Package netname says what an access network should be called, and compares
// that with the name that a server binds the keys to (RFC 9048 3.1).
package netname

import "strings"

// A Name is an access network identity: fields with colons between them.
type Name string

// The names that TS 24.302 8.1.1.2 gives our media. Any matches every name.
const (
	WLAN     Name = "WLAN"
	Ethernet Name = "ETHERNET"
	Any      Name = ""
)

// OfLink returns the name to expect on a link. A Wi-Fi interface shows itself
// as Ethernet too. Other media have no name that we could know, and RFC 9048
// 3.1 then has us make no comparison.
func OfLink(ethernet, wireless bool) Name {
	switch {
	case wireless:
		return WLAN
	case ethernet:
		return Ethernet
	}
	return Any
}

// Matches compares the names field by field, and ignores the fields that only
// one of them has (RFC 9048 3.1).
func (n Name) Matches(received Name) bool {
	if n == Any {
		return true
	}
	ours, theirs := strings.Split(string(n), ":"), strings.Split(string(received), ":")
	for i := range min(len(ours), len(theirs)) {
		if ours[i] != theirs[i] {
			return false
		}
	}
	return true
}
