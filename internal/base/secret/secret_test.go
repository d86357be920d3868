package secret_test

import (
	"encoding/json"
	"fmt"
	"testing"

	"akasup.org/akasup/internal/base/secret"
)

func TestKeyDoesNotPrint(t *testing.T) {
	key := secret.Key("hunter2")
	for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%q", "%x", "%d"} {
		if got := fmt.Sprintf(verb, key); got != "[secret]" {
			t.Errorf("%s prints %s", verb, got)
		}
	}
	if got, err := json.Marshal(key); err != nil || string(got) != `"[secret]"` {
		t.Errorf("JSON is %s, %v", got, err)
	}
}

func TestWipe(t *testing.T) {
	key := secret.Key{1, 2, 3}
	secret.Wipe(key, nil)
	if !key.Equal([]byte{0, 0, 0}) {
		t.Errorf("wiped key is % x", []byte(key))
	}
}
