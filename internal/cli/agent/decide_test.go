package agent

import (
	"strings"
	"testing"

	"akasup.org/akasup/internal/api"
)

func state(card api.Card, link api.Link) api.State {
	link.Interface = "wlan0"
	return api.State{Card: card, Links: []api.Link{link}}
}

var (
	lockedCard = api.Card{State: api.CardLocked, ICCID: "***1234", PINTries: 3, FailureCode: "pin-needed", Failure: "locked"}
	noCard     = api.Card{State: api.CardAbsent, FailureCode: "no-card", Failure: "no card"}
	ready      = api.Card{State: api.CardReady, ICCID: "***1234"}
	needs      = api.Link{State: api.Waiting, NeedsCard: true}
)

func TestWhatEndsARefusalToBeAsked(t *testing.T) {
	other := lockedCard
	other.ICCID = "***9999"
	for name, c := range map[string]struct {
		between api.State
		asks    bool
	}{
		"the network is tried again": {state(lockedCard, api.Link{}), false},
		"the daemon restarts":        {api.State{}, false},
		"pcscd restarts":             {state(api.Card{State: api.CardAbsent, FailureCode: "no-pcsc"}, needs), false},
		"the card is taken out":      {state(noCard, needs), true},
		"it is unlocked elsewhere":   {state(ready, api.Link{}), true},
		"another is put in":          {state(other, needs), true},
	} {
		morning := state(lockedCard, needs)
		m, _ := memory{}.after(morning)
		if !m.asks(morning) {
			t.Fatal("it does not ask at all")
		}
		m.declined = true
		m, _ = m.after(c.between)
		if m, _ = m.after(morning); m.asks(morning) != c.asks {
			t.Errorf("%s: want %v", name, c.asks)
		}
	}
}

func TestWhatIsTold(t *testing.T) {
	failed := func(code string, outcomes uint32) api.State {
		return state(ready, api.Link{State: api.Failed, FailureCode: code, Failure: "it said no", Outcomes: outcomes})
	}
	blocked := api.Card{State: api.CardBlocked, ICCID: "***1234", FailureCode: "pin-blocked", Failure: "blocked: use the PUK"}
	const denied = "It said no. " + askOperator
	for name, c := range map[string]struct {
		states []api.State
		want   string
	}{
		"no card":                  {[]api.State{state(noCard, needs)}, ""},
		"only a security key":      {[]api.State{state(api.Card{State: api.CardAbsent, FailureCode: "no-usim", Failure: "no SIM"}, needs)}, ""},
		"out of reach":             {[]api.State{failed("no-network", 1)}, ""},
		"another identity follows": {[]api.State{failed("identity-refused", 0)}, ""},
		"refused again and again":  {[]api.State{failed("access-denied", 1), failed("access-denied", 2), {}, failed("access-denied", 1)}, denied},
		"and again after a success": {[]api.State{
			failed("access-denied", 1), state(ready, api.Link{State: api.Connected, Outcomes: 2}), failed("access-denied", 3),
		}, denied + "|" + denied},
		"a blocked card that nothing needs": {[]api.State{state(blocked, api.Link{})}, ""},
		"and one that is needed":            {[]api.State{state(blocked, needs), state(blocked, api.Link{}), state(blocked, needs)}, "Blocked: use the PUK."},
	} {
		var (
			m      memory
			bodies []string
		)
		for _, s := range c.states {
			var notices []notice
			m, notices = m.after(s)
			for _, n := range notices {
				bodies = append(bodies, n.body)
			}
		}
		if got := strings.Join(bodies, "|"); got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

func TestTermsAreToldOnce(t *testing.T) {
	var m memory
	for i, step := range []struct {
		terms string
		told  int
	}{{"", 0}, {"https://a.org", 1}, {"https://a.org", 0}, {"", 0}, {"https://a.org", 1}} {
		var notices []notice
		m, notices = m.after(api.State{Links: []api.Link{{Interface: "wlan0", State: api.Connected, Terms: step.terms}}})
		if len(notices) != step.told || step.told > 0 && !strings.HasSuffix(notices[0].body, step.terms) {
			t.Errorf("step %d: %v", i, notices)
		}
	}
}
