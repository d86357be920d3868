package wifi

import (
	"context"
	"slices"
	"time"

	"akasup.org/akasup/internal/wifi/nl80211"
	"akasup.org/akasup/internal/wifi/rsn"
)

// AllCiphers are those that we can use, if the radio has them.
var AllCiphers = []rsn.Cipher{rsn.CCMP128, rsn.GCMP256, rsn.BIPCMAC128, rsn.BIPGMAC256}

// Find returns the access points in reach, among which are those of an SSID if
// it is there. It leaves the radio's connection alone, and scans no more than it must.
func Find(ctx context.Context, index int, ssid string) ([]nl80211.BSS, error) {
	isIt := func(bss nl80211.BSS) bool { return SSIDOf(bss) == ssid }
	seen, _ := nl80211.Known(index)
	if seen = slices.DeleteFunc(seen, func(bss nl80211.BSS) bool { return bss.Age > 15*time.Second && !bss.Joined }); slices.ContainsFunc(seen, isIt) {
		return seen, nil
	}
	seen, err := nl80211.Scan(ctx, index, nil, nil)
	hiding := hidingChannels(seen, AllCiphers)
	if err != nil || hiding == nil || slices.ContainsFunc(seen, isIt) {
		return seen, err
	}
	answered, err := nl80211.Scan(ctx, index, hiding, [][]byte{[]byte(ssid)})
	return append(seen, answered...), err
}

// hidingChannels returns the channels of the enterprise networks that hide their SSID.
// To ask for an SSID tells bystanders where we have been, so it is asked for only there.
func hidingChannels(seen []nl80211.BSS, ciphers []rsn.Cipher) (frequencies []uint32) {
	for _, bss := range seen {
		if _, err := OfferOf(bss).Choose(rsn.Terms{Ciphers: ciphers}); err == nil && SSIDOf(bss) == "" && !slices.Contains(frequencies, bss.Frequency) {
			frequencies = append(frequencies, bss.Frequency)
		}
	}
	return frequencies
}
