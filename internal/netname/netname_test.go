package netname

import "testing"

func TestMatches(t *testing.T) {
	for _, c := range []struct {
		ours, theirs Name
		want         bool
	}{
		// The examples of RFC 9048 3.1.
		{"", "FOO:BAR", true},
		{"FOO", "FOO:BAR", true},
		{"FOO:BAR", "FOO:BAR", true},

		{"FOO:BAR", "FOO", true},
		{"FOO:BAR", "FOO:BAZ", false},
		{"FOO:BAR", "FOO:", false},
		{"FOO", "FOOD", false},
		{"FOOD", "FOO", false},
		{"FOO", "foo", false},
		{"FOO", ":FOO", false},
		{"FOO", "FOO\x00", false},
		{Ethernet, WLAN, false},
	} {
		if got := c.ours.Matches(c.theirs); got != c.want {
			t.Errorf("%q matches %q: got %v", c.ours, c.theirs, got)
		}
	}
}

func TestOfLink(t *testing.T) {
	got := [...]Name{OfLink(true, true), OfLink(true, false), OfLink(false, false)}
	if want := [...]Name{"WLAN", "ETHERNET", ""}; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
