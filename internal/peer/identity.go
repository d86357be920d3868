package peer

import (
	"errors"
	"fmt"
	"slices"

	"akasup.org/akasup/internal/aka"
	"akasup.org/akasup/internal/identity"
)

// idRequests are the ways to ask for an identity, from the least demanding to the most.
var idRequests = []aka.AttrType{aka.AtAnyIDReq, aka.AtFullauthIDReq, aka.AtPermanentIDReq}

// identify answers EAP-Request/AKA-Identity (RFC 4187 4.1.5).
func (x *exchange) identify(m aka.Message) ([]byte, error) {
	asked, err := x.idRequest(m)
	if err == nil && asked == 0 {
		err = errors.New("no request for an identity in it")
	}
	if err != nil {
		return nil, malformed("identity request", err)
	}
	x.identity = identity.Permanent(x.method, x.IMSI)

	reply := aka.Reply(m.Packet, aka.Identity, aka.Attr{Type: aka.AtIdentity, Data: []byte(x.identity)}).Marshal()
	x.identityRounds = slices.Concat(x.identityRounds, m.Packet.Raw, reply)
	return reply, nil
}

// idRequest returns the identity request in m, or 0 if there is none.
func (x *exchange) idRequest(m aka.Message) (aka.AttrType, error) {
	asked := slices.DeleteFunc(slices.Clone(idRequests), func(t aka.AttrType) bool { return !m.Has(t) })
	switch {
	case len(asked) == 0:
		return 0, nil
	// RFC 4187 9.1: the three exclude each other.
	case len(asked) > 1:
		return 0, fmt.Errorf("both %v and %v", asked[0], asked[1])
	// RFC 4187 4.1.5, 9.1: each demands more than the last, so there are three at most.
	case slices.Index(idRequests, asked[0]) <= slices.Index(idRequests, x.lastIDRequest):
		return 0, fmt.Errorf("%v after %v", asked[0], x.lastIDRequest)
	}
	x.lastIDRequest = asked[0]
	return asked[0], nil
}
