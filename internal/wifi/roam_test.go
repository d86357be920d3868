package wifi

import (
	"cmp"
	"regexp"
	"strings"
	"testing"
	"time"

	"akasup.org/akasup/internal/base/hextest"
	"akasup.org/akasup/internal/wifi/nl80211"
)

// walking begins a test on a link to access point 1, with a radio that leaves the handshake to us.
func walking(t *testing.T, prepare, test func(*firmware)) {
	t.Helper()
	onFirmware(t, func(f *firmware) {
		f.can.OwnHandshake, f.sharesKeys = false, true
		f.place(older(1, -50), older(2, -80))
		prepare(f)
	}, func(f *firmware) {
		f.want(time.Minute, "0s scan, 0s connect 1, 0s success")
		f.detailed.Store(true)
		test(f)
	})
}

// walk brings us close to access point 2, and returns the journal without its times and scans.
func (f *firmware) walk() string {
	f.place(older(1, -90), older(2, -30))
	f.events <- nl80211.Event{Kind: nl80211.SignalWeak}
	return regexp.MustCompile(`\b0s (scan[^,]*, )?`).ReplaceAllString(f.after(time.Minute), "")
}

const keys = "pairwise key, group key, success" // mwifiex opens its port on the group key

func TestWaysToMove(t *testing.T) {
	for name, c := range map[string]struct {
		prepare func(*firmware)
		want    string
	}{
		"OKC":               {func(*firmware) {}, "connect 2, from 1, " + keys + ", connected okc"},
		"no OKC":            {func(f *firmware) { f.sharesKeys = false }, "connect 2, from 1, EAP, " + keys + ", connected eap"},
		"status 53":         {func(f *firmware) { f.sharesKeys, f.unknownKey = false, 53 }, "connect 2, from 1, connect 2, EAP, " + keys + ", connected eap"},
		"its own element":   {func(f *firmware) { f.can.MaxPMKIDs = 16 }, "connect 2, from 1, " + keys + ", connected okc"},
		"no reassociation":  {func(f *firmware) { f.noReassoc = true }, "connect 2, from 1, disconnect, connect 2, " + keys + ", connected okc"},
		"a Success is lost": {func(f *firmware) { f.sharesKeys, f.losesSuccess = false, true }, "connect 2, from 1, EAP, " + keys + ", connected eap"},
		"a refusal": {
			func(f *firmware) { f.refuses = map[byte]bool{2: true} },
			"connect 2, from 1, dormant, join-failed, failed, associating, connect 1, authenticating, keying, " + keys + ", connected",
		},
	} {
		t.Run(name, func(t *testing.T) {
			walking(t, c.prepare, func(f *firmware) {
				if got := f.walk(); got != c.want {
					t.Errorf("\n got %s\nwant %s", got, c.want)
				}
			})
		})
	}
}

func TestMoveThatHangsIsOwnedUpTo(t *testing.T) {
	walking(t, func(f *firmware) { f.sharesKeys = false }, func(f *firmware) {
		f.events <- nl80211.Event{Kind: nl80211.Roamed, Peer: older(2, 0).Address}
		f.want(seamPatience, "5s dormant, 5s authenticating firmware")
	})
}

func TestDriverThatRefusesTheThreshold(t *testing.T) {
	walking(t, func(f *firmware) { f.noThreshold = true }, func(f *firmware) {
		f.detailed.Store(false)
		f.want(time.Hour+time.Second, "")
		f.place(older(1, -90), older(2, -30))
		f.want(time.Hour, "4s scan[2412 2417][], 4s connect 2, 4s success")
	})
}

func TestFirmwareThatRoamsGetsHintsAndPMKIDs(t *testing.T) {
	onFirmware(t, func(f *firmware) {
		f.can.OwnHandshake, f.can.FirmwareRoams, f.can.MaxPMKIDs, f.sharesKeys, f.chooses = false, true, 16, true, 2
		f.detailed.Store(true)
		f.place(older(1, -50), older(2, -55))
	}, func(f *firmware) {
		if journal := f.after(time.Minute); !strings.Contains(journal, "connect 1, 0s hint") || f.progress.BSSID[5] != 2 {
			t.Errorf("at %v after %s", f.progress.BSSID, journal)
		}
		// Message 1 overtakes the news of the roam.
		f.associate(nl80211.Roamed, older(1, 0).Address, nil)
		f.want(time.Minute, "0s pairwise key, 0s group key, 0s success, 0s connected firmware")

		f.place()
		f.events <- lost
		if f.after(0); f.offered != nil {
			t.Error("the firmware still has our PMKIDs")
		}
	})
}

func TestFirmwareThatChoosesBadlyIsToldWhere(t *testing.T) {
	onFirmware(t, func(f *firmware) {
		f.can.FirmwareRoams, f.chooses = true, 9
		f.place(accessPoint(1, -50))
	}, func(f *firmware) {
		f.want(time.Hour, "0s scan, 0s connect 1, 0s join-failed, 250ms connect 1, 250ms success")
	})
}

func TestPlaintextEAPWithoutPMF(t *testing.T) {
	walking(t, func(f *firmware) { f.can.ReplacesPairwise = true }, func(f *firmware) {
		f.session = f.server.NewSession()
		f.sendEAP(older(1, 0).Address, f.session.Start(), true)
		if journal := f.after(0); !strings.Contains(journal, "success") {
			t.Error(journal)
		}
	})
}

func TestDriverThatCannotReplaceAKeyRejoins(t *testing.T) {
	walking(t, func(*firmware) {}, func(f *firmware) {
		f.session = f.server.NewSession()
		f.sendEAP(older(1, 0).Address, f.session.Start(), true)
		if journal := strings.ReplaceAll(f.after(time.Minute), "0s ", ""); !strings.HasSuffix(journal, "disconnect, dormant, associating, connect 1, authenticating, keying, "+keys+", connected") {
			t.Error(journal)
		}
	})
}

func TestTransitionRequests(t *testing.T) {
	const two, forbidden = "3410 020000000002 00000000 5102 07 0301ff", "3410 020000000002 00000000 5102 07 030100"
	for name, c := range map[string]struct {
		receiver, request string
		aps               []nl80211.BSS
		want              string
	}{
		"it fits":             {"", "01 0000 ff" + two, []nl80211.BSS{older(2, -65), older(3, -30)}, "scan[2417][], answer 0000020000000002, connect 2, success"},
		"it is too weak":      {"", "01 0000 ff" + two, []nl80211.BSS{older(2, -85)}, "scan[2417][], scan, answer 0700"},
		"it is not there":     {"", "01 0000 ff" + two, []nl80211.BSS{older(3, -30)}, "scan[2417][], scan, answer 0700"},
		"it is open":          {"", "01 0000 ff" + two, []nl80211.BSS{{Address: older(2, 0).Address, Frequency: 2417, Elements: older(2, 0).Elements[:5]}}, "scan[2417][], scan, answer 0700"},
		"no name":             {"", "00 0000 ff", []nl80211.BSS{older(2, -55)}, "scan, answer 0700"},
		"no name, a stronger": {"", "00 0000 ff", []nl80211.BSS{older(2, -30)}, "scan, answer 0000020000000002, connect 2, success"},
		"we have to go":       {"", "05 6400 ff" + forbidden, []nl80211.BSS{older(2, -30), older(3, -85)}, "scan[2417][], scan, answer 0000020000000003, connect 3, success"},
		"to all":              {"ffffffffffff", "01 0000 ff" + two, []nl80211.BSS{older(2, -30)}, ""},
	} {
		t.Run(name, func(t *testing.T) {
			walking(t, func(*firmware) {}, func(f *firmware) {
				f.detailed.Store(false)
				f.place(append(c.aps, older(1, -50))...)
				header := "d0000000" + cmp.Or(c.receiver, "020000000100") + "020000000001 020000000001 0000"
				f.events <- nl80211.Event{Kind: nl80211.Management, Data: hextest.Bytes(header + "0a07 05" + c.request)}
				if got := strings.ReplaceAll(f.after(time.Minute), "0s ", ""); got != c.want {
					t.Errorf("\n got %s\nwant %s", got, c.want)
				}
			})
		})
	}
}
