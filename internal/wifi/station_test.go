package wifi

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"akasup.org/akasup/internal/base/fault"
	"akasup.org/akasup/internal/base/hextest"
	"akasup.org/akasup/internal/base/secret"
	"akasup.org/akasup/internal/card/soft"
	"akasup.org/akasup/internal/eap"
	"akasup.org/akasup/internal/eap/aka"
	"akasup.org/akasup/internal/eapol"
	"akasup.org/akasup/internal/identity"
	"akasup.org/akasup/internal/lab"
	"akasup.org/akasup/internal/link"
	"akasup.org/akasup/internal/medium"
	"akasup.org/akasup/internal/peer"
	"akasup.org/akasup/internal/policy"
	"akasup.org/akasup/internal/usim"
	"akasup.org/akasup/internal/wifi/nl80211"
	"akasup.org/akasup/internal/wifi/rsn"
)

// A firmware is a radio that does the 4-way handshake itself, with access
// points and their server behind it. Its time is synctest's. The guest has no
// such radio, and is too slow for back-off.
type firmware struct {
	radio // the calls that must not come
	t     *testing.T
	begin time.Time

	mu      sync.Mutex
	events  chan nl80211.Event
	aps     []nl80211.BSS
	refuses map[byte]bool // by the last byte of the address
	silent  bool          // it does not say when its keys are in
	server  *lab.Server
	session *lab.Session
	msk     secret.Key
	journal []string
}

var wpa3 = rsn.Suite{AKM: rsn.AKM8021XSHA256, Pairwise: rsn.CCMP128, Group: rsn.CCMP128, Management: rsn.BIPCMAC128}

func accessPoint(n byte, signal int) nl80211.BSS {
	return nl80211.BSS{
		Address: net.HardwareAddr{2, 0, 0, 0, 0, n}, Frequency: 2407 + 5*uint32(n), Signal: signal, Privacy: true,
		Elements: slices.Concat([]byte{rsn.ElementSSID, 3}, []byte("air"), wpa3.Element()),
	}
}

func (f *firmware) note(format string, args ...any) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.journal = append(f.journal, fmt.Sprint(time.Since(f.begin), " ")+fmt.Sprintf(format, args...))
}

func (f *firmware) Abilities() nl80211.Abilities {
	return nl80211.Abilities{Ciphers: []uint32{uint32(rsn.CCMP128), uint32(rsn.BIPCMAC128)}, MaxScanSSIDs: 4, ControlPort: true, OwnHandshake: true}
}
func (f *firmware) Events() <-chan nl80211.Event     { return f.events }
func (f *firmware) Disconnect(uint16) error          { return nil }
func (f *firmware) Authorise(net.HardwareAddr) error { return nil }
func (f *firmware) WatchSignal(int) error            { return nil }
func (f *firmware) setReady(bool) error              { return nil }

func (f *firmware) Known() ([]nl80211.BSS, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.aps, nil
}

func (f *firmware) place(aps ...nl80211.BSS) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.aps = aps
}

func (f *firmware) Scan(_ context.Context, frequencies []uint32, ssids [][]byte) ([]nl80211.BSS, error) {
	f.note("scan%v%s", frequencies, ssids)
	aps, _ := f.Known()
	return slices.DeleteFunc(slices.Clone(aps), func(bss nl80211.BSS) bool {
		return frequencies != nil && !slices.Contains(frequencies, bss.Frequency)
	}), nil
}

func (f *firmware) Connect(j nl80211.Join) error {
	ap := j.BSS.Address
	if f.note("connect %d", ap[5]); f.refuses[ap[5]] {
		f.events <- nl80211.Event{Kind: nl80211.Connected, Code: 17}
		return nil
	}
	// The first frame overtakes the news, as it does with some drivers.
	f.session = f.server.NewSession()
	f.sendEAP(ap, f.session.Start(), true)
	f.events <- nl80211.Event{Kind: nl80211.Connected, Peer: ap}
	return nil
}

func (f *firmware) sendEAP(from net.HardwareAddr, packet []byte, plaintext bool) {
	if packet != nil {
		f.events <- nl80211.Event{Kind: nl80211.EAPOL, Peer: from, Data: eapol.Frame{Body: packet}.Marshal(), Plaintext: plaintext}
	}
}

func (f *firmware) SendEAPOL(to net.HardwareAddr, frame []byte, plaintext bool) error {
	if !plaintext {
		f.note("encrypted EAPOL")
	}
	f.sendEAP(to, f.session.Handle(frame[4:]), plaintext)
	return nil
}

func (f *firmware) SetPMK(_ net.HardwareAddr, pmk secret.Key) error {
	if !pmk.Equal(f.msk[:32]) {
		return errors.New("that is not the server's key")
	}
	if !f.silent {
		f.events <- nl80211.Event{Kind: nl80211.Authorised}
	}
	return nil
}

func (f *firmware) SendManagement(_ uint32, frame []byte) error {
	f.note("action %x", frame[24:26])
	return nil
}

// want checks the journal since the last call, after some time has passed.
func (f *firmware) want(after time.Duration, journal string) {
	f.t.Helper()
	time.Sleep(after)
	synctest.Wait()
	f.mu.Lock()
	defer f.mu.Unlock()
	if got := strings.ReplaceAll(strings.Join(f.journal, ", "), "[][]", ""); got != journal {
		f.t.Errorf("\n got %s\nwant %s", got, journal)
	}
	f.journal, f.begin = nil, time.Now()
}

func onFirmware(t *testing.T, prepare, test func(*firmware)) {
	t.Helper()
	log := slog.New(slog.DiscardHandler)
	channels := OpenChannels(t.TempDir(), log)
	synctest.Test(t, func(t *testing.T) {
		f := &firmware{t: t, begin: time.Now(), events: make(chan nl80211.Event, 16)}
		f.server = &lab.Server{Centre: lab.NewCentre(soft.Sample()), NetworkName: "WLAN", Log: log, Finished: func(r lab.Result) { f.msk = r.MSK }}
		prepare(f)
		card, err := usim.Open(soft.New(soft.Sample()), usim.Options{})
		if err != nil {
			t.Fatal(err)
		}
		job := medium.Job{
			Link: link.Link{Address: net.HardwareAddr{2, 0, 0, 0, 1, 0}}, Log: log, Progress: func(medium.Progress) {},
			Networks: []medium.Network{{WiFi: medium.WiFi{SSID: "air"}, Peer: peer.New(peer.Config{
				Card: card, Identities: &identity.Source{IMSI: card.IMSI, Now: time.Now}, Policy: policy.Default(), Rand: rand.Reader, Log: log,
			})}},
			Outcome: func(o *peer.Outcome) {
				if o.Err == nil {
					f.note("success")
				} else {
					f.note("%s", fault.CodeOf(o.Err))
				}
			},
		}
		go func() { _ = Station{Channels: channels}.run(t.Context(), job, f) }()
		test(f)
	})
}

// joined begins a test on a link to access point 1.
func joined(t *testing.T, test func(*firmware)) {
	t.Helper()
	onFirmware(t, func(f *firmware) { f.place(accessPoint(2, -80), accessPoint(1, -60)) }, func(f *firmware) {
		f.want(time.Minute, "0s scan, 0s connect 1, 0s success")
		test(f)
	})
}

func TestSearchBacksOff(t *testing.T) {
	onFirmware(t, func(*firmware) {}, func(f *firmware) {
		f.want(3*time.Minute, "0s scan, 0s no-network, 1s scan, 2s scan, 3s scan, 5s scan, 9s scan, 17s scan, 33s scan, 1m5s scan, 2m5s scan")
		f.place(accessPoint(1, -50))
		f.want(time.Hour, "5s scan, 5s connect 1, 5s success")
	})
}

func TestSSIDIsAskedForOnlyWhereOneIsHidden(t *testing.T) {
	hidden, personal := accessPoint(3, -50), accessPoint(4, -50)
	hidden.Elements = append([]byte{rsn.ElementSSID, 3, 0, 0, 0}, wpa3.Element()...)
	personal.Elements = hextest.Bytes("0000 3012 0100 000fac04 0100 000fac04 0100 000fac02")
	onFirmware(t, func(f *firmware) { f.place(hidden, personal) }, func(f *firmware) {
		f.want(0, "0s scan, 0s scan[2422][air], 0s no-network")
	})
}

func TestAccessPointThatKeepsFailingIsPassedOver(t *testing.T) {
	onFirmware(t, func(f *firmware) {
		f.place(accessPoint(1, -40), accessPoint(2, -80))
		f.refuses = map[byte]bool{1: true}
	}, func(f *firmware) {
		f.want(time.Hour, "0s scan, 0s connect 1, 0s join-failed, 250ms scan, 250ms connect 1, 250ms join-failed, "+
			"750ms scan, 750ms connect 2, 750ms success")
	})
}

func TestRefusalByEAPIsNotRushed(t *testing.T) {
	onFirmware(t, func(f *firmware) {
		f.place(accessPoint(1, -40))
		f.server.Centre = lab.NewCentre()
	}, func(f *firmware) {
		// Each of our three openings is worth a run at once.
		f.want(10750*time.Millisecond, "0s scan, 0s connect 1, 0s identity-refused, 250ms scan, 250ms connect 1, 250ms identity-refused, "+
			"750ms scan, 750ms connect 1, 750ms identity-refused, 10.75s scan, 10.75s connect 1, 10.75s identity-refused")
	})
}

func TestLastChannelComesFirst(t *testing.T) {
	joined(t, func(f *firmware) {
		lost := nl80211.Event{Kind: nl80211.Disconnected, Code: 4}
		f.events <- lost
		f.want(time.Minute, "0s disconnected, 250ms scan[2412][], 250ms connect 1, 250ms success")
		f.place(accessPoint(2, -80))
		f.events <- lost
		f.want(time.Minute, "0s disconnected, 250ms scan[2412][], 250ms scan, 250ms connect 2, 250ms success")
	})
}

func TestRoamingNeedsAClearGain(t *testing.T) {
	joined(t, func(f *firmware) {
		f.place(accessPoint(1, -78), accessPoint(2, -71))
		f.events <- nl80211.Event{Kind: nl80211.SignalWeak}
		f.want(2*time.Minute, "0s scan, 15s scan, 45s scan, 1m45s scan")
		f.events <- nl80211.Event{Kind: nl80211.SignalGood}
		f.want(time.Hour, "")
		fiveGHz := accessPoint(3, -72)
		fiveGHz.Frequency = 5180
		f.place(accessPoint(1, -78), fiveGHz, accessPoint(2, -70))
		f.events <- nl80211.Event{Kind: nl80211.SignalWeak}
		f.want(time.Hour, "0s scan, 0s connect 2, 0s success")
	})
}

func TestEAPOLOnALiveLink(t *testing.T) {
	joined(t, func(f *firmware) {
		f.session = f.server.NewSession()
		request := f.session.Start()
		f.sendEAP(accessPoint(1, 0).Address, request, true)
		f.sendEAP(accessPoint(2, 0).Address, request, false)
		f.want(time.Hour, "")
		f.sendEAP(accessPoint(1, 0).Address, request, false)
		f.want(time.Hour, "0s encrypted EAPOL, 0s encrypted EAPOL, 0s success")
	})
}

func TestFirmwareRoams(t *testing.T) {
	joined(t, func(f *firmware) {
		f.events <- nl80211.Event{Kind: nl80211.Roamed, Peer: accessPoint(2, 0).Address}
		f.session = f.server.NewSession()
		f.sendEAP(accessPoint(2, 0).Address, f.session.Start(), true)
		f.want(time.Hour, "0s success")
		f.events <- nl80211.Event{Kind: nl80211.Roamed, Peer: accessPoint(9, 0).Address}
		f.want(0, "0s join-failed")
	})
}

func TestPlaintextAfterARoamIsForAMoment(t *testing.T) {
	joined(t, func(f *firmware) {
		f.events <- nl80211.Event{Kind: nl80211.Roamed, Peer: accessPoint(2, 0).Address}
		f.want(time.Minute, "")
		f.session = f.server.NewSession()
		f.sendEAP(accessPoint(2, 0).Address, f.session.Start(), true)
		f.want(time.Hour, "")
	})
}

func TestFirmwareThatDoesNotConfirm(t *testing.T) {
	onFirmware(t, func(f *firmware) {
		f.place(accessPoint(1, -40))
		f.silent = true
	}, func(f *firmware) {
		// Nor may these hold up the keys, start a scan before them, or end the link after.
		f.want(time.Second, "0s scan, 0s connect 1")
		f.events <- nl80211.Event{Kind: nl80211.SignalWeak}
		f.events <- nl80211.Event{Kind: nl80211.SignalGood}
		f.sendEAP(accessPoint(1, 0).Address, hextest.Bytes("0100000501"), true)
		f.want(time.Hour, "1s success")
	})
}

func TestRadioThatGoesDeaf(t *testing.T) {
	onFirmware(t, func(f *firmware) { close(f.events) }, func(f *firmware) { f.want(time.Hour, "0s scan, 0s no-network") })
}

func TestUnansweredSAQuery(t *testing.T) {
	joined(t, func(f *firmware) {
		deauthentication := func(from byte, reason string) nl80211.Event {
			return nl80211.Event{Kind: nl80211.UnprotectedDeauth, Data: hextest.Bytes(fmt.Sprintf("c0000000 020000000100 0200000000%02x 0200000000%02[1]x 0000", from) + reason)}
		}
		f.events <- deauthentication(2, "0700")
		f.events <- deauthentication(1, "0300")
		f.want(time.Hour, "")
		f.events <- deauthentication(1, "0700")
		f.events <- deauthentication(1, "0700")
		f.want(3*time.Second, "0s action 0800, 500ms action 0800, 1s action 0800, 1.5s action 0800, 2s action 0800, 2.5s action 0800, 3s disconnected")
	})
}

func TestCachedPMKStaysWithinItsTerms(t *testing.T) {
	name := pmkName{"air", "ap", "us", rsn.AKM8021X}
	for what, change := range map[string]func(*PMKCache, *pmkName, *medium.Network){
		"":                     func(*PMKCache, *pmkName, *medium.Network) { time.Sleep(11 * time.Hour) },
		"too old":              func(*PMKCache, *pmkName, *medium.Network) { time.Sleep(13 * time.Hour) },
		"card removed":         func(c *PMKCache, _ *pmkName, _ *medium.Network) { c.Close() },
		"another access point": func(_ *PMKCache, n *pmkName, _ *medium.Network) { n.ap = "other" },
		"another SSID":         func(_ *PMKCache, n *pmkName, _ *medium.Network) { n.ssid = "other" },
		"another network name": func(_ *PMKCache, _ *pmkName, n *medium.Network) { n.Expected = "5G" },
		"forward secrecy":      func(_ *PMKCache, _ *pmkName, n *medium.Network) { n.Policy.ForwardSecrecy = policy.Require },
		"mismatch now fails":   func(_ *PMKCache, _ *pmkName, n *medium.Network) { n.Policy.NameMismatch = policy.Fail },
		"another method":       func(_ *PMKCache, _ *pmkName, n *medium.Network) { n.Policy.Methods = []eap.Type{eap.AKA} },
		"crowded out": func(c *PMKCache, _ *pmkName, _ *medium.Network) {
			for i := range maxPMKs {
				c.put(pmkName{ap: fmt.Sprint(i)}, secret.Key{2}, peer.Outcome{})
			}
		},
	} {
		synctest.Test(t, func(t *testing.T) {
			cache, asked, network := new(PMKCache), name, medium.Network{Policy: policy.Default()}
			cache.put(name, secret.Key{1}, peer.Outcome{Method: eap.AKAPrime, Group: aka.NoGroup, NameMismatch: true})
			change(cache, &asked, &network)
			if key, _ := cache.get(asked, &network); (key != nil) != (what == "") {
				t.Errorf("%s: a key was found: %v", what, key != nil)
			}
		})
	}
}
