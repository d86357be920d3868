package wifi

import (
	"bytes"
	"context"
	"net"
	"slices"
	"time"

	"akasup.org/akasup/internal/base/fault"
	"akasup.org/akasup/internal/medium"
)

const (
	// roamMargin is by how many dB another access point must be stronger. A
	// signal wavers by a few, and a move costs the link a moment.
	roamMargin = 8
	// While the signal stays weak we look again, less and less often.
	firstLook = 15 * time.Second
	lastLook  = 4 * time.Minute
)

type roaming struct {
	weak  bool
	looks int
	due   time.Time
	rest  time.Time        // no look before this, however the signal wavers
	found chan []candidate // nil unless a scan is under way
}

func (r *roaming) signal(weak bool) {
	if r.weak, r.due = weak, (time.Time{}); !weak {
		r.looks = 0
	} else if r.found == nil {
		r.due = time.Now().Add(time.Until(r.rest))
	}
}

// lookAround scans beside the association, which goes on meanwhile.
func (a *association) lookAround(ctx context.Context) {
	found, networks, current := make(chan []candidate, 1), []medium.Network{*a.network}, a.bss.Address
	a.roam.found, a.roam.due = found, time.Time{}
	go func() {
		all, _ := a.survey(ctx, nil, networks, func(c candidate) bool { return !bytes.Equal(c.bss.Address, current) })
		found <- all
	}()
}

func (a *association) considerRoaming(found []candidate) {
	r := &a.roam
	r.found, r.rest = nil, time.Now().Add(min(firstLook<<min(r.looks, 8), lastLook))
	r.looks++
	r.signal(r.weak)

	current := a.candidate
	if i := slices.IndexFunc(found, func(c candidate) bool { return bytes.Equal(c.bss.Address, a.bss.Address) }); i >= 0 {
		current = found[i]
	}
	found = slices.DeleteFunc(found, func(c candidate) bool {
		// Nor do we give up WPA3 for a better signal.
		return c.bss.Signal < current.bss.Signal+roamMargin || !a.trusted(c) || a.suite.WPA3() && !c.suite.WPA3()
	})
	if best := a.best(found); r.weak && best != nil {
		a.Log.Info("moving to a stronger access point", "bssid", best.bss.Address, "signal", best.bss.Signal, "was", current.bss.Signal)
		a.end(ending{next: best, reason: reasonLeaving})
	}
}

// follow takes note that the firmware has chosen another access point. That
// one has to pass the same checks, and to offer the suite that the firmware uses.
func (a *association) follow(ap net.HardwareAddr) bool {
	known, _ := a.radio.Known()
	found, _ := a.sift(known, []medium.Network{*a.network})
	i := slices.IndexFunc(found, func(c candidate) bool { return bytes.Equal(c.bss.Address, ap) && c.suite == a.suite })
	if i < 0 {
		a.abort(reasonLeaving, fault.New(fault.JoinFailed, "the firmware moved to %v, which we have not seen to offer the same security", ap))
		return false
	}
	a.dropPending()
	a.bss = found[i].bss
	return true
}
