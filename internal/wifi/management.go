package wifi

import (
	"bytes"
	"context"
	"slices"

	"akasup.org/akasup/internal/wifi/nl80211"
	"akasup.org/akasup/internal/wifi/wnm"
)

// management hands a management frame of our access point's to what deals with it (IEEE 802.11-2020 9.3.3.1).
// With PMF, the kernel has dropped the action frames that were not protected.
func (a *association) management(ctx context.Context, e nl80211.Event) {
	const headerLength, receiver, sender = 24, 4, 10
	if len(e.Data) < headerLength+2 || !bytes.Equal(e.Data[sender:][:6], a.bss.Address) || a.since.IsZero() {
		return
	}
	switch body := e.Data[headerLength:]; {
	case e.Kind == nl80211.Management && body[0] == wnm.Category:
		// Anyone who has the group key could send one to all.
		if bytes.Equal(e.Data[receiver:][:6], a.Link.Address) {
			a.steered(ctx, body)
		}
	case a.suite.PMF():
		a.saQueried(e.Kind, body)
	}
}

func (a *association) sendAction(body []byte) {
	control, sequence := []byte{0xd0, 0, 0, 0}, []byte{0, 0}
	frame := slices.Concat(control, a.bss.Address, a.Link.Address, a.bss.Address, sequence, body)
	if err := a.radio.SendManagement(a.bss.Frequency, frame); err != nil {
		a.Log.Debug("action frame not sent", "error", err)
	}
}
