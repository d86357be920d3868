// Package identity builds the names under which a subscriber meets a server.
package identity

import (
	"fmt"

	"akasup.org/akasup/internal/eap"
	"akasup.org/akasup/internal/imsi"
)

// prefixes are the digits that tell a server which method a permanent
// identity is for (RFC 4186 4.2.1.6, RFC 4187 4.1.1.6, RFC 9048 3).
var prefixes = map[eap.Type]string{eap.AKA: "0", eap.SIM: "1", eap.AKAPrime: "6"}

// Permanent returns the NAI that holds the IMSI in the clear.
func Permanent(method eap.Type, id imsi.IMSI) string {
	return prefixes[method] + id.Digits() + "@" + homeRealm("wlan", id)
}

// homeRealm returns a realm of the home network, in which the MNC always has
// three digits (TS 23.003 14.2).
func homeRealm(service string, id imsi.IMSI) string {
	return fmt.Sprintf("%s.mnc%03s.mcc%s.3gppnetwork.org", service, id.MNC(), id.MCC())
}
