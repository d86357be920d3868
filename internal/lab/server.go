package lab

import (
	"bytes"
	"crypto/rand"
	"crypto/rsa"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"

	"akasup.org/akasup/internal/base/secret"
	"akasup.org/akasup/internal/eap"
	"akasup.org/akasup/internal/eap/aka"
)

// A Server is an EAP server for the three methods, with forward secrecy.
type Server struct {
	Centre      *Centre
	Methods     []eap.Type // the favourite first; nil for EAP-AKA' alone
	NetworkName string
	KDFs        []uint16       // the AT_KDF list; nil for the usual one
	Groups      []aka.Group    // the AT_KDF_FS list; nil for no forward secrecy
	IDRequests  []aka.AttrType // identity rounds to hold even for a known peer
	ResultInd   bool           // offer protected result indications

	Pseudonyms   bool            // hand out pseudonyms
	Fast         bool            // offer fast re-authentication
	StaleCounter bool            // and repeat its counter, as a replay would
	SUCIKey      secret.Key      // the home network's private key, for either profile
	IMSIKey      *rsa.PrivateKey // for encrypted IMSIs

	Log      *slog.Logger
	Finished func(Result) // called at the end of each run; may be nil

	issued sync.Map // user name to IMSI (string) or *reauthentication
}

// A Result is the end of a run, as the server sees it.
type Result struct {
	Err    error // nil on success
	Method eap.Type
	Group  aka.Group
	MSK    secret.Key
	Fast   bool
}

// A Session is one run.
type Session struct {
	*Server
	id      uint8
	expect  func(eap.Packet) []byte // handles the next response; nil at the end
	pending Result

	methods []eap.Type // yet to be proposed
	begun   bool       // the peer has taken up the method

	identity       string // from which keys are derived
	imsi           string // "" until the peer is known
	asked          []aka.AttrType
	identityRounds []byte

	kdfs                []uint16
	groups              []aka.Group
	vector              Vector
	ephemeral           *aka.Ephemeral
	keys                *aka.Keys
	resynced            bool
	nonceMT             []byte
	counter             uint16 // of a fast re-authentication
	pseudonym, reauthID string // handed out in this run
}

// NewSession returns a run that is yet to begin.
func (s *Server) NewSession() *Session {
	session := &Session{Server: s, id: random16()[0], kdfs: s.KDFs, groups: s.Groups, methods: s.Methods}
	if session.methods == nil {
		session.methods = []eap.Type{eap.AKAPrime}
	}
	session.pending.Method = session.methods[0]
	if session.kdfs == nil {
		session.kdfs = []uint16{aka.KDFDefault}
	}
	return session
}

// Start returns the Request/Identity that begins the run.
func (s *Session) Start() []byte {
	s.expect = func(p eap.Packet) []byte {
		if p.Type != eap.Identity {
			return s.finish(fmt.Errorf("the peer answered Request/Identity with %v", p.Type))
		}
		return s.identified(string(p.Data))
	}
	return eap.Packet{Code: eap.Request, ID: s.id, Type: eap.Identity}.Marshal()
}

// Handle returns what follows a response, or nil if that is to be discarded.
func (s *Session) Handle(response []byte) []byte {
	p, err := eap.Parse(response)
	// RFC 3748 4.1.
	if err != nil || p.Code != eap.Response || p.ID != s.id || s.expect == nil {
		return nil
	}
	return s.expect(p)
}

// request returns the next request, whose response goes to handle.
func (s *Session) request(subtype aka.Subtype, handle func(aka.Message) []byte, attrs ...aka.Attr) aka.Message {
	s.id++
	s.expect = func(p eap.Packet) []byte {
		if p.Type != s.pending.Method {
			return s.declined(p)
		}
		s.begun = true
		switch m, err := aka.Parse(p); {
		case err != nil:
			return s.refuse(fmt.Errorf("the peer sent %w", err))
		// RFC 4187 6.3.3.
		case m.Subtype == aka.ClientError || m.Subtype == aka.AuthenticationReject:
			return s.finish(fmt.Errorf("the peer sent %v", m.Subtype))
		case m.Subtype != subtype && (subtype != aka.Challenge || m.Subtype != aka.SynchronizationFailure):
			return s.refuse(fmt.Errorf("the peer answered %v with %v", subtype, m.Subtype))
		default:
			return handle(m)
		}
	}
	return aka.Message{Packet: eap.Packet{Code: eap.Request, ID: s.id, Type: s.pending.Method}, Subtype: subtype, Attrs: attrs}
}

// declined proposes the next method that a Nak asks for (RFC 3748 5.3.1).
func (s *Session) declined(nak eap.Packet) []byte {
	s.methods = slices.DeleteFunc(slices.Clone(s.methods), func(m eap.Type) bool {
		return m == s.pending.Method || !slices.Contains(nak.Data, byte(m))
	})
	if nak.Type != eap.Nak || s.begun || len(s.methods) == 0 {
		return s.finish(fmt.Errorf("the peer declined %v", s.pending.Method))
	}
	s.pending, s.asked, s.identityRounds = Result{Method: s.methods[0]}, nil, nil
	return s.identified(s.identity)
}

// refuse ends the run with a notice of failure (RFC 4187 6.3.2).
func (s *Session) refuse(err error) []byte {
	request := s.request(aka.Notification, nil, aka.Number(aka.AtNotification, aka.GeneralFailure))
	s.expect = func(eap.Packet) []byte { return s.finish(err) }
	return request.Marshal()
}

// accept ends a run whose last response has verified (RFC 4187 6.2).
func (s *Session) accept(m aka.Message) []byte {
	if !m.Has(aka.AtResultInd) {
		return s.finish(nil)
	}
	if !s.ResultInd {
		return s.refuse(errors.New("the peer sent AT_RESULT_IND unasked"))
	}
	attrs := aka.Attrs{aka.Number(aka.AtNotification, aka.Succeeded)}
	if s.pending.Fast {
		attrs = append(attrs, s.encrypt(aka.Number(aka.AtCounter, s.counter))...)
	}
	// The RFC has a server ignore what this response holds. The lab is there to find faults.
	request := s.request(aka.Notification, func(m aka.Message) []byte {
		_, err := s.open(m, nil)
		return s.finish(err)
	}, attrs...)
	return s.keys.Sign(request, nil)
}

// open checks all that protects a response, and returns its encrypted attributes.
func (s *Session) open(m aka.Message, extra []byte) (aka.Attrs, error) {
	if !s.keys.Verify(m, extra) {
		return nil, errors.New("the peer's AT_MAC is wrong")
	}
	switch hidden, err := s.keys.Decrypt(m); {
	case err != nil:
		return nil, fmt.Errorf("the peer sent %w", err)
	case m.Has(aka.AtCheckcode) && !bytes.Equal(m.Get(aka.AtCheckcode), aka.Checkcode(s.pending.Method, s.identityRounds)):
		return nil, errors.New("the peer's AT_CHECKCODE is wrong")
	case s.pending.Fast && hidden.Number(aka.AtCounter) != s.counter:
		return nil, errors.New("the peer's AT_COUNTER is wrong")
	default:
		return hidden, nil
	}
}

// trailer returns what ends every challenge and re-authentication request, with hidden encrypted.
func (s *Session) trailer(hidden ...aka.Attr) aka.Attrs {
	attrs := s.encrypt(append(hidden, s.nextIdentities()...)...)
	if s.pending.Method != eap.SIM {
		attrs = append(attrs, aka.Attr{Type: aka.AtCheckcode, Data: aka.Checkcode(s.pending.Method, s.identityRounds)})
	}
	if s.ResultInd {
		attrs = append(attrs, aka.Flag(aka.AtResultInd))
	}
	return attrs
}

func (s *Session) encrypt(attrs ...aka.Attr) aka.Attrs {
	if len(attrs) == 0 {
		return nil
	}
	encrypted, _ := s.keys.Encrypt(rand.Reader, attrs...) // that reader cannot fail
	return encrypted
}

func (s *Session) finish(err error) []byte {
	result, code := s.pending, eap.Success
	if result.Err = err; err != nil {
		code = eap.Failure
		s.Log.Warn("refused: " + err.Error())
	} else {
		result.MSK = s.keys.MSK
		s.remember()
		// Last, so that whoever reads this line finds the key in the key log.
		defer s.Log.Info("accepted", "method", result.Method, "forward_secrecy", result.Group, "fast", result.Fast)
	}
	if s.expect = nil; s.Finished != nil {
		s.Finished(result)
	}
	return eap.Packet{Code: code, ID: s.id}.Marshal()
}
