package nl80211

import "testing"

func TestFramesLeaveRoomForAChangeOfState(t *testing.T) {
	for _, kind := range []Kind{EAPOL, Management, UnprotectedDeauth, Sent} {
		r := &Radio{events: make(chan Event, eventBacklog)}
		for range 2 * eventBacklog {
			r.queue(Event{Kind: kind})
		}
		if !r.queue(Event{Kind: Disconnected}) {
			t.Errorf("events of kind %d have left no room", kind)
		}
	}
}
