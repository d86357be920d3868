package identity

import (
	"crypto/sha256"
	"fmt"
	"log/slog"

	"akasup.org/akasup/internal/eap"
	"akasup.org/akasup/internal/imsi"
	"akasup.org/akasup/internal/store"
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

func (p *Pseudonyms) key(method eap.Type) string { return fmt.Sprintf("%s/%d", p.card, uint8(method)) }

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
	name := s.Pseudonyms.file.Get(s.Pseudonyms.key(method))
	return s.decorated(Pseudonym, name), Valid(name)
}

// KeepPseudonym stores a pseudonym in place of the last one; "" just removes
// that. A disk that fails is logged, and stops nothing.
func (s *Source) KeepPseudonym(method eap.Type, name string) {
	if !s.usesPseudonyms() {
		return
	}
	value := &name
	if !Valid(name) {
		value = nil
	}
	_ = s.Pseudonyms.file.Set(s.Pseudonyms.key(method), value)
}
