package rsn

import (
	"slices"
	"testing"

	"akasup.org/akasup/internal/base/hextest"
)

func FuzzElements(f *testing.F) {
	f.Add(append(hextest.Bytes("0003 616972 dd16 0050f201 0100 0050f202 0100 0050f202 0100 0050f201"), wpa3.Element([16]byte{1})...))
	f.Add(element("*09 0200 *04 *09 0200 *01 *05 c000 0000 *0c"))
	f.Fuzz(func(t *testing.T, elements []byte) {
		offer := Offer{true, elements}
		offer.Summary()
		suite, err := offer.Choose(allCiphers, false)
		if err != nil {
			return
		}
		if again, err := (Offer{true, suite.Element()}).Choose(allCiphers, false); again != suite || suite.Pairwise == TKIP || suite.Group == TKIP {
			t.Errorf("%+v came back as %+v, %v", suite, again, err)
		}
	})
}

// FuzzKeyFrame plays a forger, and then an access point that signs whatever key data it likes.
func FuzzKeyFrame(f *testing.F) {
	f.Add(keyFrame{info: infoPairwise | infoAck | 3, counter: 9, data: kde(kdePMKID, make([]byte, 16))}.marshal(), gtk(1, 1))
	f.Add(keyFrame{info: message3Info | infoAck | infoMIC | 3, counter: 9, nonce: nonce{1}}.marshal(), slices.Concat(wpa3.Element(), gtk(1, 1), igtk(4, 4)))
	f.Fuzz(func(t *testing.T, forged, data []byte) {
		a := newAP(t, wpa3)
		a.begin()
		if result, _ := a.Receive(forged, true); result.Pairwise != nil || result.GroupKeys != nil {
			t.Fatal("a forged frame brought a key")
		}
		result, _ := a.Receive(a.message3(data[:min(len(data), 2000)]), true)
		for _, key := range result.GroupKeys {
			if len(key.Key) != 16 || key.Index > 5 || (key.Index > 3) != (key.Cipher == BIPCMAC128) {
				t.Errorf("got %+v", key)
			}
		}
	})
}
