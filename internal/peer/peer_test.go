package peer_test

import (
	"bytes"
	"cmp"
	"crypto/rand"
	"fmt"
	"io"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"akasup.org/akasup/internal/base/fault"
	"akasup.org/akasup/internal/base/hextest"
	"akasup.org/akasup/internal/base/logline"
	"akasup.org/akasup/internal/base/secret"
	"akasup.org/akasup/internal/card/soft"
	"akasup.org/akasup/internal/eap/aka"
	"akasup.org/akasup/internal/identity"
	"akasup.org/akasup/internal/lab"
	"akasup.org/akasup/internal/netname"
	"akasup.org/akasup/internal/peer"
	pt "akasup.org/akasup/internal/peer/peertest"
	"akasup.org/akasup/internal/policy"
	"akasup.org/akasup/internal/usim"
)

// A fixture is a peer's settings, with a software card that counts its uses.
type fixture struct {
	peer.Config
	*usim.Card
	uses  int
	fault error // if set, what the reader says instead
	log   bytes.Buffer
}

func newFixture(t testing.TB, profile soft.Profile) *fixture {
	t.Helper()
	card, err := usim.Open(soft.New(profile), usim.Options{})
	if err != nil {
		t.Fatal(err)
	}
	f := &fixture{Card: card}
	f.Config = peer.Config{
		Identities: &identity.Source{IMSI: profile.IMSI, ICCID: card.ICCID, Card: card, Rand: rand.Reader, Now: time.Now},
		Card:       f, Cache: new(peer.Cache), Policy: policy.Default(), Expected: netname.Ethernet,
		Rand: rand.Reader, Log: logline.New(&f.log, true),
	}
	f.Identities.Registry = identity.OpenRegistry(t.TempDir(), f.Log)
	return f
}

func (f *fixture) GSM(rand [16]byte) (sres, kc secret.Key, err error) {
	f.uses++
	return f.Card.GSM(rand)
}

func (f *fixture) Authenticate(rand, autn [16]byte) (usim.Answer, error) {
	if f.uses++; f.fault != nil {
		return usim.Answer{}, f.fault
	}
	return f.Card.Authenticate(rand, autn)
}

// play checks each reply, and returns the outcome, which only the last round may have for good.
func play(t *testing.T, p *peer.Peer, rounds ...pt.Round) *peer.Outcome {
	t.Helper()
	var step peer.Step
	for i, round := range rounds {
		if step.Outcome != nil && step.Outcome.Retry != peer.Provisional {
			t.Fatalf("an outcome before round %d: %v", i, step.Outcome.Err)
		}
		step = p.Receive(hextest.Bytes(round.Send))
		hextest.Equal(t, fmt.Sprint("reply ", i), step.Reply, round.Reply)
	}
	return step.Outcome
}

// wantCode checks an outcome's code, which is "" for success.
func wantCode(t testing.TB, outcome *peer.Outcome, want fault.Code) {
	t.Helper()
	switch {
	case outcome == nil:
		t.Fatal("no outcome")
	case want == "" && (outcome.Err != nil || len(outcome.MSK) != 64):
		t.Fatalf("no success: %v", outcome.Err)
	case want != "" && (fault.CodeOf(outcome.Err) != want || outcome.MSK != nil):
		t.Fatalf("outcome is %v (%s), want %s and no keys", outcome.Err, fault.CodeOf(outcome.Err), want)
	}
}

func TestScripts(t *testing.T) {
	for _, script := range pt.Scripts() {
		t.Run(script.Name, func(t *testing.T) {
			profile := soft.Sample()
			if script.Stale {
				profile.SQN = pt.SQN
			}
			f := newFixture(t, profile)
			f.Policy.ForwardSecrecy = cmp.Or(script.ForwardSecrecy, f.Policy.ForwardSecrecy)
			f.Policy.NameMismatch = cmp.Or(script.NameMismatch, f.Policy.NameMismatch)
			p := peer.New(f.Config)

			outcome := play(t, p, script.Rounds...)
			wantCode(t, outcome, script.Code)
			if text := fmt.Sprint(outcome.Err, &f.log); strings.Contains(text, profile.IMSI.Digits()) || strings.Contains(text, "\x1b") {
				t.Errorf("the IMSI or an escape got out: %q", text)
			}

			// When a run is over, its last reply can still be had, and nothing else.
			if last := script.Rounds[len(script.Rounds)-1]; play(t, p, last, pt.Success(1), pt.Round{Send: pt.Answered(77).Send}) != nil {
				t.Error("a second outcome")
			}
			if f.uses != script.CardUses {
				t.Errorf("the card was used %d times, want %d", f.uses, script.CardUses)
			}
		})
	}
}

type vector struct {
	Group             aka.Group `json:"kdf_fs"`
	PeerPrivate       string    `json:"peer_private"`
	RAND, AUTN        string
	Request, Response string
	MSK, EMSK         string
	Reauth            struct{ MSK, EMSK string }
}

func TestForwardSecrecyVectors(t *testing.T) {
	for _, v := range hextest.Cases[vector](t, "../../testdata/forward-secrecy.json") {
		f := newFixture(t, soft.Sample())
		f.Rand = bytes.NewReader(hextest.Bytes(v.PeerPrivate))
		f.Policy.ForwardSecrecy = policy.Require

		outcome := play(t, peer.New(f.Config), pt.Hello(6), pt.Round{Send: v.Request, Reply: v.Response}, pt.Success(7))
		wantCode(t, outcome, "")
		hextest.Equal(t, "MSK", outcome.MSK, v.MSK)
		hextest.Equal(t, "EMSK", outcome.EMSK, v.EMSK)
		hextest.Equal(t, "Session-Id", outcome.SessionID, "32"+v.RAND+v.AUTN)
		if outcome.Group != v.Group || outcome.NetworkName != "WLAN" || !outcome.NameMismatch {
			t.Errorf("outcome is %+v", outcome)
		}
	}
}

func TestNoKeyIsMadeBeforeAUTNHasVerified(t *testing.T) {
	f := newFixture(t, soft.Sample())
	f.fault = fault.New(fault.BadAUTN, "forged")
	f.Rand = iotest.ErrReader(io.ErrUnexpectedEOF) // to make a key would end in a Client-Error
	challenge := pt.Request(1, pt.Challenge, pt.Vector, pt.X25519, pt.X25519Key, pt.MAC)
	wantCode(t, play(t, peer.New(f.Config), pt.Hello(0), pt.Round{Send: challenge, Reply: pt.Reject(1)}), fault.BadAUTN)
}

func TestReaderFaultIsNoBadAUTN(t *testing.T) {
	f := newFixture(t, soft.Sample())
	f.fault = fault.New(fault.ReaderFault, "unplugged")
	wantCode(t, play(t, peer.New(f.Config), pt.Hello(0), pt.Round{Send: pt.Answered(1).Send, Reply: pt.ClientError(1)}), fault.ReaderFault)
}

func TestMethodWithoutIdentityRound(t *testing.T) {
	for _, rounds := range [][]pt.Round{
		{pt.Answered(2), pt.Success(2)},
		{pt.Success(0), pt.Failure(0), pt.Asked(1, pt.AnyID), pt.Answered(2), pt.Success(2)},
	} {
		wantCode(t, play(t, peer.New(newFixture(t, soft.Sample()).Config), rounds...), "")
	}
}

// hostapd may greet a new association with the last request of the run that the one before left off.
func TestTailOfAnEarlierRunIsNoFinalFailure(t *testing.T) {
	for code, request := range map[fault.Code]string{
		fault.BadMAC:   pt.Request(3, pt.Challenge, pt.Vector, pt.WrongMAC),
		fault.Tampered: pt.Sign(pt.Request(3, pt.Challenge, pt.Vector, pt.Checkcode(pt.Asked(2, pt.AnyID)), pt.MAC)),
		fault.Protocol: fast(1, counter(1)+padding12, "").Send,
	} {
		tail := pt.Round{Send: request, Reply: pt.ClientError(hextest.Bytes(request)[1])}
		for want, rounds := range map[peer.Retry][]pt.Round{peer.Provisional: {tail}, peer.Later: {pt.Hello(9), tail}} {
			outcome := play(t, peer.New(newFixture(t, soft.Sample()).Config), rounds...)
			if wantCode(t, outcome, code); outcome.Retry != want {
				t.Errorf("%s after %d requests: retry %v, want %v", code, len(rounds), outcome.Retry, want)
			}
		}
	}
}

func TestServerThatNeverAsksIsExcusedOnce(t *testing.T) {
	p := peer.New(newFixture(t, soft.Sample()).Config)
	for id, want := range []peer.Retry{peer.Provisional, peer.Later} {
		p.Reset()
		if outcome := play(t, p, pt.Round{Send: pt.Request(byte(id), pt.Identity), Reply: pt.ClientError(byte(id))}); outcome.Retry != want {
			t.Errorf("run %d: retry %v, want %v", id, outcome.Retry, want)
		}
	}
}

func TestSameIdentityRequestAfterFailureStartsARun(t *testing.T) {
	f := newFixture(t, soft.Sample())
	f.Policy.Methods = f.Policy.Methods[:1]
	p := peer.New(f.Config)
	wantCode(t, play(t, p, pt.Hello(0), pt.Failure(0)), fault.IdentityRefused)
	wantCode(t, play(t, p, pt.Hello(0), pt.Answered(1), pt.Success(1)), "")
}

func TestExpire(t *testing.T) {
	indicated := pt.Round{
		Send:  pt.Request(1, pt.Challenge, pt.Vector, pt.ResultInd, pt.MAC),
		Reply: pt.Response(1, pt.Challenge, pt.RES, pt.ResultInd, pt.MAC),
	}
	confirmed := pt.Round{Send: pt.Request(2, pt.Notification, pt.Notice(32768), pt.MAC), Reply: pt.Response(2, pt.Notification, pt.MAC)}
	for name, c := range map[string]struct {
		rounds []pt.Round
		want   fault.Code
	}{
		"after the identity":        {nil, fault.Timeout},
		"after the answer":          {[]pt.Round{pt.Answered(1)}, fault.Timeout},
		"after a Success too early": {[]pt.Round{pt.Success(0)}, fault.Protocol},
		"after a bare Failure":      {[]pt.Round{pt.Asked(1, pt.AnyID), pt.Failure(1)}, fault.IdentityRefused},
		"after a protected success": {[]pt.Round{indicated, confirmed}, ""},
	} {
		t.Run(name, func(t *testing.T) {
			p := peer.New(newFixture(t, soft.Sample()).Config)
			play(t, p, append([]pt.Round{pt.Hello(0)}, c.rounds...)...)
			wantCode(t, p.Expire(), c.want)
		})
	}
}

// RFC 3748 3.4: the lower layer's word stands for a Success, and for no more than that.
func TestSucceed(t *testing.T) {
	indicated := pt.Round{Send: pt.Request(1, pt.Challenge, pt.Vector, pt.ResultInd, pt.MAC), Reply: pt.Response(1, pt.Challenge, pt.RES, pt.ResultInd, pt.MAC)}
	for name, c := range map[string]struct {
		round pt.Round
		want  bool
	}{
		"after the challenge":         {pt.Answered(1), true},
		"before it":                   {pt.Asked(1, pt.AnyID), false},
		"before the protected result": {indicated, false},
	} {
		p := peer.New(newFixture(t, soft.Sample()).Config)
		play(t, p, pt.Hello(0), c.round)
		if outcome := p.Succeed(); (outcome != nil) != c.want {
			t.Errorf("%s: %v", name, outcome)
		} else if c.want {
			wantCode(t, outcome, "")
		}
	}
}

func TestLateRetransmissionDoesNotReachTheCard(t *testing.T) {
	f := newFixture(t, soft.Sample())
	p := peer.New(f.Config)
	play(t, p, pt.Hello(0), pt.Answered(1))
	wantCode(t, p.Expire(), fault.Timeout)
	p.Reset()
	if play(t, p, pt.Answered(1)); f.uses != 1 {
		t.Errorf("the card was used %d times", f.uses)
	}
}

func TestRoundsAreBounded(t *testing.T) {
	p := peer.New(newFixture(t, soft.Sample()).Config)
	play(t, p, pt.Hello(0))
	for id := range byte(32) {
		play(t, p, pt.Round{Send: pt.Packet(1, id+1, "02 41"), Reply: pt.Packet(2, id+1, "02")})
	}
	wantCode(t, play(t, p, pt.Round{Send: pt.Packet(1, 33, "02 41")}), fault.Protocol)
}

// converse runs a peer against the lab's server. It returns both outcomes, and all that the peer sent.
func converse(t testing.TB, p *peer.Peer, server *lab.Server) (outcome *peer.Outcome, result lab.Result, sent [][]byte) {
	t.Helper()
	server.Log, server.Finished = logline.New(io.Discard, false), func(r lab.Result) { result = r }
	session := server.NewSession()
	for request := session.Start(); request != nil; {
		step := p.Receive(request)
		outcome, sent = cmp.Or(step.Outcome, outcome), append(sent, step.Reply)
		request = session.Handle(step.Reply)
	}
	if outcome == nil {
		outcome = p.Expire()
	}
	if outcome.Err == nil && !outcome.MSK.Equal(result.MSK) {
		t.Fatalf("the two sides' MSKs differ; the server says %v", result.Err)
	}
	return outcome, result, sent
}

func TestAgainstTheLab(t *testing.T) {
	for name, c := range map[string]struct {
		server    *lab.Server
		sqn       uint64
		resLength int
		group     aka.Group
		uses      int
	}{
		"P-256":       {server: &lab.Server{Groups: []aka.Group{aka.P256, aka.X25519}}, group: aka.P256, uses: 1},
		"4-byte RES":  {resLength: 4, uses: 1},
		"5-byte RES":  {resLength: 5, uses: 1},
		"16-byte RES": {resLength: 16, uses: 1},
		"5G name":     {server: &lab.Server{NetworkName: "5G:mnc001.mcc001.3gppnetwork.org"}, uses: 1},
		"everything at once": {
			server: &lab.Server{
				KDFs: []uint16{7, 1}, Groups: []aka.Group{99, aka.P256, aka.X25519}, ResultInd: true,
				IDRequests: []aka.AttrType{aka.AtAnyIDReq, aka.AtFullauthIDReq, aka.AtPermanentIDReq},
			},
			sqn: 1000, group: aka.P256, uses: 2,
		},
	} {
		t.Run(name, func(t *testing.T) {
			profile := soft.Sample()
			profile.SQN, profile.RESLength = c.sqn, c.resLength
			c.server = cmp.Or(c.server, new(lab.Server))
			c.server.Centre, c.server.NetworkName = lab.NewCentre(profile), cmp.Or(c.server.NetworkName, "ETHERNET:floor2")
			f := newFixture(t, profile)

			outcome, result, _ := converse(t, peer.New(f.Config), c.server)
			wantCode(t, outcome, "")
			if outcome.Group != c.group || result.Group != c.group || f.uses != c.uses || outcome.NameMismatch != (name == "5G name") {
				t.Errorf("outcome %+v, server's group %v, %d uses of the card", outcome, result.Group, f.uses)
			}
		})
	}
}

func TestEachRunHasAFreshKey(t *testing.T) {
	p := peer.New(newFixture(t, soft.Sample()).Config)
	server := &lab.Server{Centre: lab.NewCentre(soft.Sample()), NetworkName: "ETHERNET", Groups: []aka.Group{aka.X25519}}
	var keys [2][]byte
	for i := range keys {
		outcome, _, sent := converse(t, p, server)
		wantCode(t, outcome, "")
		keys[i] = sent[1][20:54] // after the headers and AT_RES
		hextest.Equal(t, "attribute", keys[i][:2], "9809")
	}
	if bytes.Equal(keys[0], keys[1]) {
		t.Error("two runs used one key")
	}
}
