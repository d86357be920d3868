package peer

import (
	"slices"
	"time"

	"akasup.org/akasup/internal/eap"
	"akasup.org/akasup/internal/identity"
	"akasup.org/akasup/internal/policy"
)

// A server should ask for another identity when it cannot use one (RFC 4187
// 4.1.4, 4.1.7). Many refuse instead, or fall silent, or trip in a way of their own. So
// each failed run moves us on in a round of openings, and a success starts it anew:
//
//	our pseudonyms, for two runs at most
//	the permanent identity, with each method's digit; behind an anonymous one, also with none
//	the same, declining all but a method that the server has not yet run
//	the pseudonyms that are left
//
// The first pseudonym and the first permanent identity are tried twice, unless
// they are refused outright, so that one lost packet costs neither privacy nor the better method.
const (
	maxPseudonymRuns = 2
	// staleAfter is when the failures of a permanent identity say no more about the next run.
	staleAfter = time.Hour
)

// ledBy returns methods with lead first, if it is among them.
func ledBy(methods []eap.Type, lead eap.Type) []eap.Type {
	if i := slices.Index(methods, lead); i > 0 {
		return slices.Concat(methods[i:i+1], methods[:i], methods[i+1:])
	}
	return methods
}

// openings returns what is left of the round, the next first.
func (c *Config) openings(m identity.Memory, methods []eap.Type) []identity.Opening {
	methods = ledBy(methods, m.Lead)
	if i := slices.IndexFunc(methods, func(method eap.Type) bool { return slices.Contains(c.advertised, method) }); i >= 0 {
		methods = ledBy(methods, methods[i])
	}
	pseudonyms, permanents := c.pseudonymOpenings(m, methods), c.permanentOpenings(m, methods)
	// With nothing to conceal the IMSI, the permanent identity cannot be given.
	if len(pseudonyms) > 0 && c.Policy.IdentityPrivacy == policy.Require {
		permanents = nil
	}
	pseudonyms, permanents = unspent(pseudonyms, m.Failures), unspent(permanents, m.Failures)
	if count(m.Failures, identity.Failure.Pseudonymous) >= maxPseudonymRuns {
		return append(permanents, pseudonyms...)
	}
	return append(pseudonyms, permanents...)
}

func (c *Config) pseudonymOpenings(m identity.Memory, methods []eap.Type) (all []identity.Opening) {
	for _, method := range methods {
		for _, form := range []identity.Form{identity.ByPseudonym, identity.BySpare} {
			o := identity.Opening{Form: form, Method: method}
			if _, ok := c.pseudonym(m, o); ok {
				all = append(all, o)
			}
		}
	}
	return withInsisting(m, all, all)
}

// withInsisting adds to some openings those of candidates that are worth a run with no other
// method: first the one that worked last time, and last those that the server has passed over.
func withInsisting(m identity.Memory, all, candidates []identity.Opening) []identity.Opening {
	all = slices.Clone(all)
	for i, o := range candidates {
		switch o.Insist = true; {
		case i == 0 && m.Insist && o.Method == m.Lead:
			all = slices.Insert(all, 0, o)
		case o.Form != identity.BySpare && passedOver(o, m.Failures):
			all = append(all, o)
		}
	}
	return all
}

// passedOver reports whether the server has run only other methods than an opening's, for
// identities like it. One that proposes its favourite whatever we open with has yet to see this one.
func passedOver(o identity.Opening, failures []identity.Failure) bool {
	ran := func(f identity.Failure) bool { return f.Ran != 0 && f.Pseudonymous() == o.Pseudonymous() }
	return slices.ContainsFunc(failures, ran) && !slices.ContainsFunc(failures, func(f identity.Failure) bool { return ran(f) && f.Ran == o.Method })
}

// pseudonym returns the identity of a pseudonymous opening, if we have it and may send it.
func (c *Config) pseudonym(m identity.Memory, o identity.Opening) (identity.Identity, bool) {
	name := pseudonymName(m, o)
	id := c.Identities.Pseudonym(name)
	return id, c.Identities.UsesPseudonyms() && identity.Valid(name) && c.allowed(id)
}

func pseudonymName(m identity.Memory, o identity.Opening) string {
	if o.Form == identity.BySpare {
		return m.Pseudonyms[o.Method].Spare
	}
	return m.Pseudonyms[o.Method].Current
}

func (c *Config) permanentOpenings(m identity.Memory, methods []eap.Type) (all []identity.Opening) {
	for _, method := range methods {
		all = append(all, identity.Opening{Form: identity.ByPermanent, Method: method})
	}
	switch source := c.Identities; {
	// RFC 9048 5.3.2: a SUCI has no digit, and is for EAP-AKA'.
	case source.SUCI != nil:
		return withInsisting(m, all[:1], slices.DeleteFunc(slices.Clone(all), func(o identity.Opening) bool { return o.Method != eap.AKAPrime }))
	// The profile's outer identity is the same for every method.
	case source.Outer != "":
		return withInsisting(m, all[:1], all)
	case source.Certificate != nil || c.Policy.IdentityPrivacy == policy.Require:
		all = slices.Insert(all, 1, identity.Opening{Form: identity.ByPlain, Method: methods[0]})
		if m.Plain {
			all[0], all[1] = all[1], all[0]
		}
		candidates := slices.Clone(all)
		for _, method := range methods[1:] {
			candidates = append(candidates, identity.Opening{Form: identity.ByPlain, Method: method})
		}
		return withInsisting(m, all, candidates)
	}
	return withInsisting(m, all, all)
}

// unspent returns the openings that have a try left.
func unspent(all []identity.Opening, failures []identity.Failure) (left []identity.Opening) {
	for i, o := range all {
		tries := 1
		if i == 0 {
			tries = 2
		}
		failed := count(failures, func(f identity.Failure) bool { return f.Opening == o })
		if failed < tries && !slices.ContainsFunc(failures, func(f identity.Failure) bool { return f.Opening == o && f.Outright }) {
			left = append(left, o)
		}
	}
	return left
}

func count[T any](all []T, is func(T) bool) (n int) {
	for _, each := range all {
		if is(each) {
			n++
		}
	}
	return n
}

// choose returns the opening of a run that begins now.
func (c *Config) choose(m identity.Memory, methods []eap.Type) identity.Opening {
	if left := c.openings(m, methods); len(left) > 0 {
		return left[0]
	}
	m.Failures = nil // the profile has changed since
	return c.openings(m, methods)[0]
}

// dropStale keeps last week's outage from costing today's run the better method.
func dropStale(m *identity.Memory, now time.Time) {
	if now.Sub(m.FailedAt).Abs() > staleAfter {
		m.Failures = slices.DeleteFunc(m.Failures, func(f identity.Failure) bool { return !f.Pseudonymous() })
	}
}

// moveOn takes in a failure, and reports whether the round has another opening.
func (c *Config) moveOn(m *identity.Memory, f identity.Failure, methods []eap.Type) bool {
	now := c.Identities.Now()
	dropStale(m, now)
	if len(c.openings(*m, methods)) == 0 {
		m.Failures = nil // as choose has done
	}
	m.Failures, m.FailedAt = append(m.Failures, f), now
	if len(c.openings(*m, methods)) == 0 {
		m.Failures, m.FailedAt = nil, time.Time{}
	}
	return m.Failures != nil
}

// settle takes in a success by a method. Permanent says that the run ended on the permanent identity.
func settle(m *identity.Memory, o identity.Opening, method eap.Type, permanent bool) {
	// An outage may happen to end while we are trying a weaker method. The lead gets one more round.
	chance := m.Lead != 0 && o.Method != m.Lead && !m.Detoured && len(m.Failures) > 0 &&
		!slices.ContainsFunc(m.Failures, func(f identity.Failure) bool { return f.Method == m.Lead && f.Outright })
	if m.Detoured = chance; !chance {
		m.Lead, m.Plain, m.Insist = method, o.Form == identity.ByPlain, o.Insist
	}
	// A server that had to ask past our pseudonym has forgotten it.
	if permanent {
		m.Keep(method, identity.Pseudonyms{})
	} else if o.Form == identity.BySpare && o.Method == method {
		m.Keep(method, identity.Pseudonyms{Current: pseudonymName(*m, o)})
	}
	m.Failures, m.FailedAt = nil, time.Time{}
}

// How long no re-authentication identity is offered where one has failed. Once may have been a restart of the server.
const (
	firstFastPause = time.Hour
	laterFastPause = 30 * 24 * time.Hour
)

func fastPaused(h identity.History, now time.Time) bool {
	since := now.Sub(h.FastFailedAt).Abs() // a clock may be set back
	return h.FastFailures > 0 && since < firstFastPause || h.FastFailures > 1 && since < laterFastPause
}
