package wifi

import (
	"bytes"
	"cmp"
	"context"
	"slices"
	"time"

	"akasup.org/akasup/internal/wifi/nl80211"
	"akasup.org/akasup/internal/wifi/wnm"
)

// sendPatience is how long our answer may take to leave, before we leave its channel.
const sendPatience = 200 * time.Millisecond

// A steering is an access point's request that we move, while we deal with it.
type steering struct {
	request *wnm.Request
	found   chan []candidate // nil unless a scan is under way
	target  *candidate       // once we have said yes
	leave   time.Time
}

// steered looks for the access points that a request names (IEEE 802.11-2020 11.21.7.3).
func (a *association) steered(ctx context.Context, body []byte) {
	request, err := wnm.Parse(body)
	if err != nil {
		a.Log.Debug("frame discarded: " + err.Error())
		return
	}
	a.Log.Debug("the access point asks us to move", "candidates", len(request.Candidates), "imminent", request.Imminent)
	if ours := preference(request, a.candidate); ours > 0 && !request.Imminent && a.steer.request == nil &&
		!slices.ContainsFunc(request.Candidates, func(c wnm.Candidate) bool { return int(c.Preference) > ours }) {
		a.sendAction(request.Response(a.bss.Address))
		return
	}
	// The newest request stands, and one scan serves all that come meanwhile.
	busy := a.steer.request != nil
	if a.steer.request = &request; busy {
		return
	}
	known, _ := a.radio.Known()
	recent, _ := a.scanner().sift(slices.DeleteFunc(known, func(bss nl80211.BSS) bool { return bss.Age > freshFor && !bss.Joined }), a.ownNetwork())
	view := a.view()
	if view.named(request, recent) != nil {
		a.answerSteering(recent)
		return
	}
	var frequencies []uint32
	for _, c := range request.Candidates {
		frequencies = append(frequencies, c.Frequency)
	}
	a.steer.found = a.lookBeside(ctx, frequencies, func(found []candidate) bool { return view.named(request, found) != nil })
}

func (a *association) answerSteering(found []candidate) {
	request, view := *a.steer.request, a.view()
	a.steer.found = nil
	a.noteReach(found)
	target := view.named(request, found)
	// With no name that fits, we choose for ourselves: anything at all if we are about to be thrown out.
	if allowed := slices.DeleteFunc(view.others(found), func(c candidate) bool { return preference(request, c) == 0 }); target == nil && request.Imminent {
		target = a.failures.best(allowed)
	} else if target == nil && len(request.Candidates) == 0 {
		target = view.stronger(found)
	}
	if target == nil {
		a.Log.Info("staying: the access point asks us to move, and no other will do")
		a.sendAction(request.Response(nil))
		a.steer = steering{}
		return
	}
	a.Log.Info("moving as the access point asks", "bssid", target.bss.Address, "signal", target.bss.Signal)
	a.sendAction(request.Response(target.bss.Address))
	a.dismissal = dismissal{a.bss.Address, time.Now()}
	a.steer.target, a.steer.leave = target, time.Now().Add(sendPatience)
}

// preference returns what a request says of an access point, or -1.
func preference(request wnm.Request, c candidate) int {
	if i := slices.IndexFunc(request.Candidates, func(n wnm.Candidate) bool { return bytes.Equal(n.Address, c.bss.Address) }); i >= 0 {
		return int(request.Candidates[i].Preference)
	}
	return -1
}

// named returns the access point that a request prefers, among those that we would not at once want to leave.
func (v view) named(request wnm.Request, found []candidate) *candidate {
	floor := min(v.network.WiFi.RoamBelow, v.current(found).bss.Signal)
	fit := slices.DeleteFunc(v.others(found), func(c candidate) bool { return preference(request, c) <= 0 || c.bss.Signal < floor })
	if len(fit) == 0 {
		return nil
	}
	return new(slices.MaxFunc(fit, func(one, other candidate) int {
		return cmp.Or(preference(request, one)-preference(request, other), one.worth()-other.worth())
	}))
}
