package card

import (
	"crypto/sha256"
	"fmt"
	"log/slog"

	"akasup.org/akasup/internal/base/store"
	"akasup.org/akasup/internal/usim"
)

// A Memory is the usim.Memory of a state folder. A disk that fails is logged, and costs only time.
type Memory struct{ file *store.File[usim.Layout] }

// OpenMemory returns the memory in a state folder.
func OpenMemory(dir string, log *slog.Logger) Memory {
	const version = 1
	return Memory{store.Open[usim.Layout](dir, "cards.json", version, log)}
}

func memoryKey(iccid string) string {
	sum := sha256.Sum256([]byte(iccid))
	return fmt.Sprintf("%x", sum[:16])
}

// Recall implements usim.Memory.
func (m Memory) Recall(iccid string) usim.Layout { return m.file.Get(memoryKey(iccid)) }

// Remember implements usim.Memory.
func (m Memory) Remember(iccid string, layout usim.Layout) {
	if m.Recall(iccid) != layout {
		_ = m.file.Set(memoryKey(iccid), &layout)
	}
}

// Doubt has the length of a card's MNC read anew. It is the one thing of which the card would not show that it is out of date.
func (m Memory) Doubt(iccid string) {
	layout := m.Recall(iccid)
	layout.PLMN, layout.MNCGuessed = "", false
	m.Remember(iccid, layout)
}

// Forget drops the layout of one card.
func (m Memory) Forget(iccid string) error {
	return m.file.Remove(func(key string) bool { return key == memoryKey(iccid) })
}

// ForgetAll drops every layout.
func (m Memory) ForgetAll() error { return m.file.Remove(func(string) bool { return true }) }
