package lab

import (
	"errors"
	"fmt"
	"log/slog"

	"akasup.org/akasup/internal/aka"
	"akasup.org/akasup/internal/eap"
	"akasup.org/akasup/internal/secret"
)

// A Server is an EAP-AKA' server with forward secrecy (RFC 9048, RFC 9678).
type Server struct {
	Centre      *Centre
	NetworkName string
	KDFs        []uint16       // the AT_KDF list; nil for the usual one
	Groups      []aka.Group    // the AT_KDF_FS list; nil for no forward secrecy
	IDRequests  []aka.AttrType // identity rounds to hold even for a known peer
	ResultInd   bool           // offer protected result indications
	Log         *slog.Logger
	Finished    func(Result) // called at the end of each run; may be nil
}

// A Result is the end of a run, as the server sees it.
type Result struct {
	Err    error // nil on success
	Method eap.Type
	Group  aka.Group
	MSK    secret.Key
}

// A Session is one run.
type Session struct {
	*Server
	id      uint8
	expect  func(eap.Packet) []byte // handles the next response; nil at the end
	pending Result

	identity       string // the last that the peer sent
	imsi           string // "" until the peer is known
	asked          []aka.AttrType
	identityRounds []byte

	kdfs      []uint16
	groups    []aka.Group
	vector    Vector
	ephemeral *aka.Ephemeral
	keys      *aka.Keys
	resynced  bool
}

// NewSession returns a run that is yet to begin.
func (s *Server) NewSession() *Session {
	session := &Session{Server: s, id: random16()[0], kdfs: s.KDFs, groups: s.Groups, pending: Result{Method: eap.AKAPrime}}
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
			return s.finish(fmt.Errorf("the peer declined %v", s.pending.Method))
		}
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
	// The RFC has a server ignore what this response holds. The lab is there to find faults.
	request := s.request(aka.Notification, func(m aka.Message) []byte {
		if !s.keys.Verify(m, nil) {
			return s.finish(errors.New("the peer's notification has a wrong AT_MAC"))
		}
		return s.finish(nil)
	}, aka.Number(aka.AtNotification, aka.Succeeded))
	return s.keys.Sign(request, nil)
}

func (s *Session) finish(err error) []byte {
	result, code := s.pending, eap.Success
	if result.Err = err; err != nil {
		code = eap.Failure
		s.Log.Warn("refused: " + err.Error())
	} else {
		result.MSK = s.keys.MSK
		s.Log.Info("accepted", "method", result.Method, "forward_secrecy", result.Group)
	}
	if s.expect = nil; s.Finished != nil {
		s.Finished(result)
	}
	return eap.Packet{Code: code, ID: s.id}.Marshal()
}
