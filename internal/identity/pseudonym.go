package identity

import (
	"crypto/sha256"
	"fmt"
	"log/slog"
	"strconv"

	"akasup.org/akasup/internal/base/store"
	"akasup.org/akasup/internal/eap"
	"akasup.org/akasup/internal/identity/imsi"
)

// A Registry is the pseudonyms of all cards.
type Registry struct{ file *store.File[string] }

// OpenRegistry returns the registry in a state folder.
func OpenRegistry(dir string, log *slog.Logger) Registry {
	const version = 1
	return Registry{store.Open[string](dir, "pseudonyms.json", version, log)}
}

// Pseudonyms are those of one card: one for each method.
type Pseudonyms struct {
	Registry
	card string
}

// Of returns the pseudonyms of a card. The file names neither of its numbers.
func (r Registry) Of(iccid string, id imsi.IMSI) *Pseudonyms {
	sum := sha256.Sum256([]byte(iccid + " " + id.Digits()))
	return &Pseudonyms{r, fmt.Sprintf("%x", sum[:16])}
}

// A card's entries are "CARD/50" for the pseudonym of EAP type 50,
// "CARD/50/spare" for its spare, and "CARD/last" for the type that got one last.
const spare, last = "/spare", "last"

func number(method eap.Type) string { return strconv.Itoa(int(method)) }

func (p *Pseudonyms) get(name string) string { return p.file.Get(p.card + "/" + name) }

// set changes entries in one write. A name that is not valid removes its entry.
// A disk that fails is logged, and stops nothing.
func (p *Pseudonyms) set(entries map[string]string) {
	changes := map[string]*string{}
	for name, value := range entries {
		if changes[p.card+"/"+name] = nil; Valid(value) {
			changes[p.card+"/"+name] = &value
		}
	}
	_ = p.file.Change(changes)
}

// usesPseudonyms is false where the IMSI is concealed afresh each time. A
// pseudonym may be seen twice, so it would be a step back (RFC 9048 5.2, 7.1).
func (s *Source) usesPseudonyms() bool {
	return s.Pseudonyms != nil && s.SUCI == nil && s.Certificate == nil
}

// Pseudonym returns the last pseudonym that a server gave us for a method,
// with the realm of the permanent identity (RFC 4187 4.1.1.9).
func (s *Source) Pseudonym(method eap.Type) (Identity, bool) {
	if !s.usesPseudonyms() {
		return Identity{}, false
	}
	name := s.Pseudonyms.get(number(method))
	return s.decorated(Pseudonym, name), Valid(name)
}

// LastMethod returns the method of the newest pseudonym, or 0.
func (s *Source) LastMethod() eap.Type {
	if !s.usesPseudonyms() {
		return 0
	}
	method, _ := strconv.ParseUint(s.Pseudonyms.get(last), 10, 8)
	return eap.Type(method)
}

// KeepPseudonym stores a pseudonym in place of the last one; "" just removes that.
func (s *Source) KeepPseudonym(method eap.Type, name string) {
	if s.usesPseudonyms() {
		s.Pseudonyms.set(map[string]string{number(method): name, number(method) + spare: "", last: number(method)})
	}
}

// KeepSpare stores a pseudonym that the server may or may not count on.
func (s *Source) KeepSpare(method eap.Type, name string) {
	if s.usesPseudonyms() {
		s.Pseudonyms.set(map[string]string{number(method) + spare: name})
	}
}

// SwapSpare exchanges a pseudonym with its spare, and reports whether it had one.
func (s *Source) SwapSpare(method eap.Type) bool {
	p, key := s.Pseudonyms, number(method)
	if !s.usesPseudonyms() || p.get(key+spare) == "" {
		return false
	}
	p.set(map[string]string{key: p.get(key + spare), key + spare: p.get(key)})
	return true
}
