package lab

import (
	"slices"
	"strings"

	"akasup.org/akasup/internal/aka"
)

// identified goes on from an identity that the peer has sent (RFC 4187 4.1.7).
func (s *Session) identified(identity string) []byte {
	s.identity, s.imsi = identity, ""
	user, _, _ := strings.Cut(identity, "@")
	if digits, ok := strings.CutPrefix(user, "6"); ok && s.Centre.Knows(digits) {
		s.imsi = digits
	}
	switch {
	case len(s.asked) < len(s.IDRequests):
		return s.askIdentity(s.IDRequests[len(s.asked)])
	case s.imsi != "":
		return s.challenge()
	case !slices.Contains(s.asked, aka.AtPermanentIDReq):
		return s.askIdentity(aka.AtPermanentIDReq)
	}
	return s.refuse(errUnknownSubscriber)
}

func (s *Session) askIdentity(kind aka.AttrType) []byte {
	s.asked = append(s.asked, kind)
	request := s.request(aka.Identity, func(m aka.Message) []byte {
		s.identityRounds = append(s.identityRounds, m.Packet.Raw...)
		return s.identified(string(m.Get(aka.AtIdentity)))
	}, aka.Flag(kind)).Marshal()
	s.identityRounds = append(s.identityRounds, request...)
	return request
}
