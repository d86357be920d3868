package peer

import (
	"errors"
	"fmt"
	"slices"

	"akasup.org/akasup/internal/base/fault"
	"akasup.org/akasup/internal/eap"
	"akasup.org/akasup/internal/eap/aka"
	"akasup.org/akasup/internal/identity"
	"akasup.org/akasup/internal/policy"
)

// A presenter chooses the identities of one run. Every identity that leaves
// the peer passes through it, and so past the privacy policy.
type presenter struct {
	*Config
	exposed *bool   // since the last outcome
	keyedAs *string // the identity that was sent last, in this run or an earlier one, as keys take it

	memory  identity.Memory // when the run began
	opening identity.Opening
	last    identity.Identity // the zero value until one is sent
	offered string            // the last pseudonym that was sent, as it is stored
	spent   int               // operations of the card
	reauth  *reauthentication // ours from the moment that its identity is sent
}

// outer chooses the identity for EAP-Response/Identity (RFC 4187 4.1.3). No
// method is agreed yet, so a re-authentication identity of any will do.
func (p *presenter) outer(methods []eap.Type) (identity.Identity, error) {
	source, method := p.Identities, p.opening.Method
	if source.Outer != "" {
		return p.present(source.Anonymous(method), nil)
	}
	if id, ok := p.fastIdentity(methods...); ok {
		return p.present(id, nil)
	}
	if id, ok := p.pseudonymFor(method); ok {
		return p.present(id, nil)
	}
	if p.opening.Form == identity.ByPlain {
		return p.present(source.Anonymous(0), nil)
	}
	// An encrypted IMSI has no realm to be routed by. And an IMSI that may not
	// be shown is held back until the server insists, to say so then.
	if source.Certificate == nil {
		if id, err := p.permanent(method); err != nil || p.allowed(id) {
			return p.present(id, err)
		}
	}
	return p.present(source.Anonymous(method), nil)
}

// inner chooses the identity for AT_IDENTITY: the best that the request allows (RFC 4187 4.1.5).
func (p *presenter) inner(asked aka.AttrType, method eap.Type) (identity.Identity, error) {
	if asked == aka.AtAnyIDReq {
		if id, ok := p.fastIdentity(method); ok {
			return p.present(id, nil)
		}
	}
	if asked != aka.AtPermanentIDReq {
		if id, ok := p.pseudonymFor(method); ok {
			return p.present(id, nil)
		}
	}
	return p.present(p.permanent(method))
}

// permanent is identity.Source.Permanent, within the budget if the card has to make it.
func (p *presenter) permanent(method eap.Type) (identity.Identity, error) {
	return p.Identities.Permanent(method, func() error { return p.spend(1) })
}

func (p *presenter) fastIdentity(methods ...eap.Type) (identity.Identity, bool) {
	// RFC 4187 4.1.1.8: it leaves the cache for good, however this run ends.
	if p.reauth == nil && !fastPaused(p.memory.History, p.Identities.Now()) {
		p.reauth = p.Cache.take(p.Config, methods)
	}
	if p.reauth == nil || !slices.Contains(methods, p.reauth.outcome.Method) {
		return identity.Identity{}, false
	}
	return p.Identities.Literal(identity.Reauthentication, p.reauth.identity), true
}

// pseudonymFor returns the pseudonym that this run presents in a method, which need not be the opening's.
func (p *presenter) pseudonymFor(method eap.Type) (identity.Identity, bool) {
	o := p.opening
	if o.Method != method {
		o = identity.Opening{Form: identity.ByPseudonym, Method: method}
	}
	id, ok := p.pseudonym(p.memory, o)
	if ok = ok && p.opening.Pseudonymous(); ok {
		p.offered = pseudonymName(p.memory, o)
	}
	return id, ok
}

func (c *Config) allowed(id identity.Identity) bool {
	return !id.Exposes || c.Policy.IdentityPrivacy != policy.Require
}

// present notes that an identity is about to be sent, if it may be.
func (p *presenter) present(id identity.Identity, err error) (identity.Identity, error) {
	if err != nil {
		return identity.Identity{}, cardError{fmt.Errorf("we could not give our identity: %w", err)}
	}
	if !p.allowed(id) {
		advice := `set suci or imsi_certificate, or join once with "prefer" to be given a pseudonym`
		switch id.Kind {
		case identity.NullSUCI:
			advice = "the card has no key for a SUCI, so give the operator's as suci_key"
		case identity.Anonymous, identity.Encrypted:
			advice = "take it out of outer_identity and imsi_key_id"
		default:
		}
		return identity.Identity{}, fault.New(fault.IdentityWithheld,
			`we refused the server's identity request: it would show the IMSI, and identity_privacy = "require"; %s`, advice)
	}
	if id.Kind != identity.Reauthentication {
		p.dropReauth()
	}
	*p.keyedAs = id.Keyed
	// Said at once, for this run may never have an outcome.
	if p.last = id; id.Exposes && !*p.exposed {
		*p.exposed = true
		if p.Log.Info("sending the IMSI in the clear"); p.Exposed != nil {
			p.Exposed()
		}
	}
	return id, nil
}

func (p *presenter) dropReauth() {
	if p.reauth != nil {
		p.reauth.keys.Wipe()
		p.reauth = nil
	}
}

// keyed returns the identity from which keys are derived: the last one sent.
// With none, the server had it from outside EAP (RFC 9048 5.3.1).
func (x *exchange) keyed() string {
	if *x.keyedAs == "" {
		return x.Identities.Clear(x.method).Keyed
	}
	return *x.keyedAs
}

// idRequests are the ways to ask for an identity, from the least demanding to the most.
var idRequests = []aka.AttrType{aka.AtAnyIDReq, aka.AtFullauthIDReq, aka.AtPermanentIDReq}

// identify answers EAP-Request/AKA-Identity (RFC 4187 4.1.5).
func (x *exchange) identify(m aka.Message) ([]byte, error) {
	attrs, err := x.answerIDRequest(m)
	if err != nil {
		return nil, err
	}
	if attrs == nil {
		return nil, malformed("identity request", errors.New("no request for an identity in it"))
	}
	reply := aka.Reply(m.Packet, aka.Identity, attrs...).Marshal()
	x.identityRounds = slices.Concat(x.identityRounds, m.Packet.Raw, reply)
	return reply, nil
}

// answerIDRequest returns the AT_IDENTITY that m asks for, or nil if it asks for none.
func (x *exchange) answerIDRequest(m aka.Message) (aka.Attrs, error) {
	asked := slices.DeleteFunc(slices.Clone(idRequests), func(t aka.AttrType) bool { return !m.Has(t) })
	switch {
	case len(asked) == 0:
		return nil, nil
	// RFC 4187 9.1: the three exclude each other.
	case len(asked) > 1:
		return nil, malformed("identity request", fmt.Errorf("both %v and %v", asked[0], asked[1]))
	// RFC 4187 4.1.5, 9.1: each demands more than the last, so there are three at most.
	case slices.Index(idRequests, asked[0]) <= slices.Index(idRequests, x.lastIDRequest):
		return nil, malformed("identity request", fmt.Errorf("%v after %v", asked[0], x.lastIDRequest))
	}
	x.lastIDRequest = asked[0]
	id, err := x.inner(asked[0], x.method)
	return aka.Attrs{{Type: aka.AtIdentity, Data: []byte(id.Sent)}}, err
}
