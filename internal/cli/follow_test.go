package cli

import (
	"strings"
	"testing"

	"akasup.org/akasup/internal/api"
)

func TestALinkThatHasGoneIsNoSuccess(t *testing.T) {
	var out strings.Builder
	a := &app{Client: new(api.Client), printer: printer{out: &out}}
	// So reauthenticate follows a link that has had an outcome.
	err := a.conclude(a.follow(t.Context(), a.linkNamed("wlan0"), func(l api.Link) bool { return l.Outcomes != 1 }))
	if err == nil || out.Len() > 0 {
		t.Errorf("got the error %v, and the output %q", err, &out)
	}
}
