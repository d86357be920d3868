// Package passpoint finds out whether a hotspot serves a SIM, by the interworking of IEEE 802.11-2020 11.22
// and the Wi-Fi Alliance's Passpoint. It does no I/O: frames go in, and frames and answers come out.
//
// Nothing that it reads is authenticated, but for a Notice. Any text in it is a stranger's.
package passpoint

import (
	"encoding/binary"
	"slices"

	"akasup.org/akasup/internal/wifi/rsn"
)

// Elements (9.4.2.1).
const (
	elementInterworking = 107
	elementAdvertising  = 108
	elementConsortium   = 111
	elementExtended     = 127
)

// The bits of the extended capabilities that a station sets at a hotspot (9.4.2.26).
const (
	InterworkingBit = 31
	NotificationBit = 46
)

// alliance begins the Wi-Fi Alliance's vendor elements, and one of these types follows.
const (
	alliance = "\x50\x6f\x9a"

	typeIndication = 0x10
	typeANQP       = 0x11
	typeSelection  = 0x1d
)

// An OI is the bytes that name a roaming consortium.
type OI string

// A Beacon is what an access point says unasked.
type Beacon struct {
	Hotspot   bool   // it answers queries
	HESSID    string // names its network among those of its SSID; may be ""
	Consortia []OI   // the first three

	Release        int    // of Passpoint; 0 if it has only interworking
	Domain         uint16 // those that share it claim to answer alike; 0 for none
	NoGroupTraffic bool   // DGAF is disabled
}

// ReadBeacon reads an access point's elements. It passes over those that are malformed.
func ReadBeacon(elements []byte) (b Beacon) {
	body := func(id byte, prefix ...byte) []byte {
		element := rsn.Find(elements, id, prefix...)
		return element[min(2+len(prefix), len(element)):]
	}
	bits := body(elementExtended)
	b.Hotspot = len(bits) > InterworkingBit/8 && bits[InterworkingBit/8]&(1<<(InterworkingBit%8)) != 0

	// 9.4.2.91: options, perhaps two bytes of venue, and perhaps the HESSID.
	if e := body(elementInterworking); len(e) == 7 || len(e) == 9 {
		b.HESSID = string(e[len(e)-6:])
	}
	// 9.4.2.95: a count, the lengths of two, and a third in what is left.
	if e := body(elementConsortium); len(e) >= 2 && len(e) >= 2+int(e[1]&0xf)+int(e[1]>>4) {
		first, second := 2+e[1]&0xf, 2+e[1]&0xf+e[1]>>4
		b.Consortia = slices.DeleteFunc([]OI{OI(e[2:first]), OI(e[first:second]), OI(e[second:])}, func(oi OI) bool { return oi == "" })
	}
	if e := body(rsn.ElementVendor, append([]byte(alliance), typeIndication)...); len(e) > 0 {
		const noGroupTraffic, hasPolicyID, hasDomain = 1, 2, 4
		b.Release, b.NoGroupTraffic = int(e[0]>>4)+1, e[0]&noGroupTraffic != 0
		if at := 1 + int(e[0]&hasPolicyID); e[0]&hasDomain != 0 && len(e) >= at+2 {
			b.Domain = binary.LittleEndian.Uint16(e[at:])
		}
	}
	return b
}

// Request returns the elements that we add to an association request: the HS2.0
// Indication, and the consortium by which we come, if that is not "".
func (b Beacon) Request(consortium OI) []byte {
	const ourRelease = 3
	vendor := func(kind byte, body string) []byte {
		return slices.Concat([]byte{rsn.ElementVendor, byte(4 + len(body))}, []byte(alliance), []byte{kind}, []byte(body))
	}
	if b.Release == 0 {
		return nil
	}
	elements := vendor(typeIndication, string([]byte{byte(min(b.Release, ourRelease)-1) << 4}))
	if consortium != "" {
		elements = append(elements, vendor(typeSelection, string(consortium))...)
	}
	return elements
}
