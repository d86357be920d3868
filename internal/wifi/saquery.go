package wifi

import (
	"bytes"
	"crypto/rand"
	"encoding/binary"
	"slices"
	"time"

	"akasup.org/akasup/internal/base/fault"
	"akasup.org/akasup/internal/wifi/nl80211"
)

// With protected management frames, an access point that has lost its keys can
// only say so unprotected, as a forger would. An SA Query tells the two apart:
// only one who has the keys can answer it (IEEE 802.11-2020 11.13).
const (
	queryRetry   = 500 * time.Millisecond
	queryRetries = 6
	queryRest    = 10 * time.Second // before the next, so that forgeries cannot keep us asking
)

// 9.6.9: the category and the two actions.
var (
	queryRequest  = []byte{8, 0}
	queryResponse = []byte{8, 1}
)

type saQuery struct {
	id       []byte // of the query under way, or nil
	sent     int
	due      time.Time
	answered time.Time
}

// management handles an SA Query, or a deauthentication that the kernel has ignored.
func (a *association) management(e nl80211.Event) {
	const headerLength, sender = 24, 10
	if len(e.Data) < headerLength+2 || !bytes.Equal(e.Data[sender:sender+6], a.bss.Address) || !a.suite.PMF() || a.since.IsZero() {
		return
	}
	switch body, q := e.Data[headerLength:], &a.query; {
	case e.Kind == nl80211.UnprotectedDeauth:
		// These two reasons say that the access point does not know us.
		if reason := binary.LittleEndian.Uint16(body); (reason == 6 || reason == 7) && q.id == nil && time.Since(q.answered) >= queryRest {
			q.id, q.sent = make([]byte, 2), 0
			_, _ = rand.Read(q.id) // it cannot fail
			a.repeatQuery()
		}
	case len(body) < 4:
	case bytes.HasPrefix(body, queryRequest):
		a.Log.Debug("answering an SA Query")
		a.sendAction(queryResponse, body[2:4])
	case bytes.HasPrefix(body, queryResponse) && bytes.Equal(body[2:4], q.id):
		a.Log.Info("the access point still knows us: an unprotected deauthentication was forged")
		*q = saQuery{answered: time.Now()}
	}
}

func (a *association) repeatQuery() {
	if a.query.sent == queryRetries {
		a.abort(reasonLeaving, fault.New(fault.Disconnected, "the access point %v no longer knows us: it may have restarted", a.bss.Address))
		return
	}
	a.query.sent++
	a.query.due = time.Now().Add(queryRetry)
	a.sendAction(queryRequest, a.query.id)
}

func (a *association) sendAction(action, id []byte) {
	control, sequence := []byte{0xd0, 0, 0, 0}, []byte{0, 0} // 9.3.3.1
	frame := slices.Concat(control, a.bss.Address, a.Link.Address, a.bss.Address, sequence, action, id)
	if err := a.radio.SendManagement(a.bss.Frequency, frame); err != nil {
		a.Log.Debug("SA Query not sent", "error", err)
	}
}
