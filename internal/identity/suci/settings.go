package suci

import (
	"strings"

	"akasup.org/akasup/internal/base/userfile"
)

// ReadProvision reads the keys suci_key, suci_key_id and routing_indicator,
// which a network's settings and a software card share.
func ReadProvision(t *userfile.Table) Provision {
	var p Provision
	public, hasKey := t.Hex("suci_key", "the home network's public key in hexadecimal")
	id := t.Int("suci_key_id", 0, 0, 255)
	if hasKey {
		t.Require("suci_key_id", "the number that the operator has for suci_key")
		var err error
		if p.Key, err = NewKey(uint8(id), public); err != nil {
			t.Errorf("suci_key", "%v", err)
		}
	} else if t.Has("suci_key_id") {
		t.Require("suci_key", "the key that suci_key_id stands for")
	}
	if text, ok := t.String("routing_indicator"); ok {
		if p.Routing = strings.TrimSpace(text); !ValidRouting(p.Routing) {
			t.Errorf("routing_indicator", "must be 1 to 4 digits")
		}
	}
	return p
}
