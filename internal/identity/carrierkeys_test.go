package identity

import (
	"bytes"
	"compress/gzip"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"fmt"
	"strings"
	"testing"
	"time"
)

func zipped(text string) string {
	var b bytes.Buffer
	w := gzip.NewWriter(&b)
	_, _ = w.Write([]byte(text)) // to memory
	_ = w.Close()
	return b.String()
}

func TestOperatorsJSON(t *testing.T) {
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	if err != nil {
		t.Fatal(err)
	}
	day := func(n int) time.Time { return time.Date(2030, 1, n, 0, 0, 0, 0, time.UTC) }
	der := func(from, to int) []byte {
		template := &x509.Certificate{NotBefore: day(from), NotAfter: day(to)}
		der, _ := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
		return der
	}
	armoured := func(from, to int) string {
		return string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der(from, to)}))
	}
	entry := func(id, field, text, more string) string {
		return fmt.Sprintf(`{"key-identifier": %q, %q: %q%s}`, id, field, text, more)
	}
	file := func(entries ...string) string { return `{"carrier-keys": [` + strings.Join(entries, ",") + "]}" }
	old := entry("old", "certificate", armoured(1, 10), `, "key-type": "WLAN"`)
	epdg := entry("epdg", "certificate", armoured(1, 30), `, "key-type": "EPDG"`)
	rotating := file(entry("next", "certificate", armoured(8, 20), ""), old)
	sentID := func(c *Certificate, on int) string {
		sent, err := c.encrypt("6001@realm", rand.Reader, day(on))
		if err != nil {
			return err.Error()
		}
		return sent[strings.IndexByte(sent, ',')+1:]
	}

	for name, data := range map[string]string{
		"plain":          file(old),
		"gzip":           zipped(file(old)),
		"with a mark":    "\ufeff\r\n" + file(old),
		"after an EPDG":  file(epdg, old),
		"after a broken": file(entry("bad", "certificate", "?", ""), old),
		"public-key":     file(entry("old", "public-key", "Bag: "+strings.ReplaceAll(armoured(1, 10), "\n", "\r\n")+"bye", "")),
		"on one line":    file(entry("old", "certificate", strings.ReplaceAll(armoured(1, 10), "\n", ""), "")),
		"bare base64":    file(entry("old", "public-key", base64.StdEncoding.EncodeToString(der(1, 10)), "")),
	} {
		if c, err := ParseCertificate([]byte(data)); err != nil || sentID(c, 5) != "old" || !c.Expires().Equal(day(10)) {
			t.Errorf("%s: %v", name, err)
		}
	}

	c, err := ParseCertificate([]byte(rotating))
	if err != nil || sentID(c, 5) != "old" || sentID(c, 9) != "next" || !strings.Contains(sentID(c, 21), "expired on 2030-01-20") || !c.Expires().Equal(day(20)) {
		t.Errorf("two keys: %v", err)
	}
	if c.Identify("neither") == nil || c.Identify("old") != nil || sentID(c, 9) != "old" {
		t.Error("imsi_key_id does not choose the key")
	}

	for data, want := range map[string]string{
		file(epdg): "no key for Wi-Fi", "{}": "no key for Wi-Fi", file(old)[:200]: "download it again", zipped(file(old))[:200]: "gzip data is damaged",
		zipped(strings.Repeat(" ", 1<<20)): "more than 256 KiB", file(entry("", "certificate", armoured(1, 10), "")): `key 1: its "key-identifier"`,
	} {
		if _, err := ParseCertificate([]byte(data)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}
