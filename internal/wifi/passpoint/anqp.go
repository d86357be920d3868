package passpoint

import (
	"bytes"
	"iter"
	"slices"
	"strings"

	"golang.org/x/crypto/cryptobyte"

	"akasup.org/akasup/internal/base/bcd"
	"akasup.org/akasup/internal/eap"
)

// The elements of the access network query protocol (9.4.5.1), and the Wi-Fi Alliance's subtypes.
const (
	idQueryList = 256
	idVenue     = 258
	idConsortia = 261
	idRealms    = 263
	idCellular  = 264
	idDomains   = 268
	idVendor    = 56797

	subtypeQueryList = 1
	subtypeOperator  = 3
)

func subtype(kind byte) []byte { return append([]byte(alliance), typeANQP, kind, 0) }

var questions = slices.Concat(
	numbers(idQueryList), counted(numbers(idVenue, idConsortia, idRealms, idCellular, idDomains)),
	numbers(idVendor), counted(append(subtype(subtypeQueryList), subtypeOperator)),
)

// An Answer is who a hotspot says that it serves, and who it is.
type Answer struct {
	PLMNs     []string // each an MCC and an MNC, in digits
	Realms    []Realm
	Consortia []OI
	Domains   []string // of whoever runs it

	Operator, Venue string
}

// A Realm is some realms that a hotspot reaches, with the methods that it lists for them.
type Realm struct {
	Names   string // joined by semicolons
	Methods []eap.Type
}

// parseAnswer takes what it can read. One malformed element says nothing about the others.
func parseAnswer(s cryptobyte.String) (a Answer) {
	var (
		id   uint16
		body cryptobyte.String
	)
	for readNumber(&s, &id) && readCounted(&s, &body) {
		switch operator := subtype(subtypeOperator); {
		case id == idVenue && body.Skip(2): // its group and type
			a.Venue = name(body)
		case id == idVendor && bytes.HasPrefix(body, operator):
			a.Operator = name(body[len(operator):])
		case id == idConsortia:
			for oi := range fields(body) {
				a.Consortia = append(a.Consortia, OI(oi))
			}
		case id == idDomains:
			for domain := range fields(body) {
				a.Domains = append(a.Domains, string(domain))
			}
		case id == idRealms:
			a.Realms = append(a.Realms, parseRealms(body)...)
		case id == idCellular:
			a.PLMNs = append(a.PLMNs, parsePLMNs(body)...)
		}
	}
	return a
}

// fields yields those that each follow a byte with their length, unless they are empty.
func fields(s cryptobyte.String) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		var field cryptobyte.String
		for s.ReadUint8LengthPrefixed(&field) {
			if !field.Empty() && !yield(field) {
				return
			}
		}
	}
}

// name returns the English one of some names, or else the first (9.4.5.4).
func name(s cryptobyte.String) (chosen string) {
	const languageLength = 3
	for field := range fields(s) {
		if language := strings.ToLower(string(field[:min(languageLength, len(field))])); len(field) > languageLength &&
			(chosen == "" || language == "eng" || language == "en\x00") {
			chosen = string(field[languageLength:])
		}
	}
	return chosen
}

// parseRealms reads 9.4.5.10.
func parseRealms(s cryptobyte.String) (realms []Realm) {
	var entry, names cryptobyte.String
	// The counts say nothing that the lengths do not, and either encoding will do for a comparison.
	for s.Skip(2); readCounted(&s, &entry) && entry.Skip(1) && entry.ReadUint8LengthPrefixed(&names); {
		realm := Realm{Names: string(names)}
		entry.Skip(1)
		for method := range fields(entry) {
			realm.Methods = append(realm.Methods, eap.Type(method[0]))
		}
		realms = append(realms, realm)
	}
	return realms
}

// parsePLMNs reads the container of TS 24.302 annex H.
func parsePLMNs(s cryptobyte.String) (plmns []string) {
	const plmnList = 0
	var (
		version, kind, length uint8
		body                  []byte
	)
	if !s.ReadUint8(&version) || version != 0 || !s.Skip(1) {
		return nil
	}
	for s.ReadUint8(&kind) && s.ReadUint8(&length) && s.ReadBytes(&body, int(length&0x7f)) {
		if kind == plmnList && len(body) > 0 { // a count comes first
			plmns = append(plmns, bcd.DecodePLMNs(body[1:])...)
		}
	}
	return plmns
}
