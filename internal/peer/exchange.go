package peer

import (
	"bytes"
	"errors"
	"fmt"

	"akasup.org/akasup/internal/aka"
	"akasup.org/akasup/internal/eap"
	"akasup.org/akasup/internal/fault"
	"akasup.org/akasup/internal/identity"
)

// A phase is how far an exchange has come. It only moves forward.
type phase uint8

const (
	identifying     phase = iota // no challenge yet
	negotiating                  // we asked for another key derivation
	resynchronising              // we sent AUTS
	answered                     // the server has proved itself, and has our answer
	confirmed                    // it has also sent a protected success
)

// An exchange is one run of a method, and is thrown away with the run.
type exchange struct {
	*Config
	method  eap.Type
	phase   phase
	outcome Outcome

	identity       string       // the last one sent, from which keys are derived
	lastIDRequest  aka.AttrType // 0 before the first
	identityRounds []byte       // their packets, for AT_CHECKCODE

	kdfs    negotiation[uint16]
	groups  negotiation[aka.Group]
	resyncs int

	keys      *aka.Keys
	resultInd bool // both sides asked for a protected result
	notified  bool
}

func newExchange(config *Config, method eap.Type, sent string) *exchange {
	if sent == "" {
		// RFC 9048 5.3.1: with no identity inside EAP, the server had it from outside.
		sent = identity.Permanent(method, config.IMSI)
	}
	return &exchange{
		Config: config, method: method, identity: sent,
		outcome: Outcome{Method: method, ExpectedName: config.Expected},
	}
}

// handle answers one request. An error ends the exchange, and comes with the
// reply that says so to the server.
func (x *exchange) handle(request eap.Packet) ([]byte, error) {
	reply, err := x.dispatch(request)
	if err == nil || reply != nil {
		return reply, err
	}
	// RFC 4187 6.3.1: Authentication-Reject is for AUTN, and for what RFC 9048
	// and 9678 treat like it. All else is a Client-Error.
	if _, ok := errors.AsType[rejection](err); ok {
		return aka.Reply(request, aka.AuthenticationReject).Marshal(), err
	}
	return aka.Reply(request, aka.ClientError, aka.Number(aka.AtClientErrorCode, aka.UnableToProcess)).Marshal(), err
}

func (x *exchange) dispatch(request eap.Packet) ([]byte, error) {
	m, err := aka.Parse(request)
	if err != nil {
		return nil, malformed("request", err)
	}
	switch {
	case m.Subtype == aka.Identity && x.phase == identifying:
		return x.identify(m)
	case m.Subtype == aka.Challenge && x.phase < answered:
		return x.challenge(m)
	case m.Subtype == aka.Notification:
		return x.notification(m)
	}
	return nil, malformed("request", fmt.Errorf("%v out of turn", m.Subtype))
}

// complete reports whether an EAP-Success is now due (RFC 4187 6.3.4).
func (x *exchange) complete() bool {
	return x.phase == confirmed || x.phase == answered && !x.resultInd
}

// export returns the outcome of a complete exchange.
func (x *exchange) export() Outcome {
	outcome := x.outcome
	outcome.MSK, outcome.EMSK = bytes.Clone(x.keys.MSK), bytes.Clone(x.keys.EMSK)
	return outcome
}

func (x *exchange) wipe() {
	if x.keys != nil {
		x.keys.Wipe()
	}
}

// A rejection is an error that is answered as if AUTN had been incorrect.
type rejection struct{ error }

func (r rejection) Unwrap() error { return r.error }

// refuse returns the error for a message of the server's that we do not accept.
func refuse(code fault.Code, message, format string, args ...any) error {
	return fault.New(code, "we refused the server's %s: %w", message, fmt.Errorf(format, args...))
}

// reject is refuse for a challenge that counts as having an incorrect AUTN.
func reject(code fault.Code, format string, args ...any) error {
	return rejection{refuse(code, "challenge", format, args...)}
}

// malformed is refuse for a message that breaks the protocol.
func malformed(message string, sent error) error {
	return refuse(fault.Protocol, message, "it sent %w, which is a fault in the server", sent)
}
