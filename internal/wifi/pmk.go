package wifi

import (
	"slices"
	"sync"
	"time"

	"akasup.org/akasup/internal/base/secret"
	"akasup.org/akasup/internal/medium"
	"akasup.org/akasup/internal/peer"
	"akasup.org/akasup/internal/wifi/rsn"
)

const (
	pmkLifetime = 12 * time.Hour // the default of dot11RSNAConfigPMKLifetime
	maxPMKs     = 32
)

// A PMKCache lets a return to an access point skip EAP (IEEE 802.11-2020
// 12.6.10.3). It is for one stay of one card. A nil cache holds nothing.
type PMKCache struct {
	mu      sync.Mutex
	entries []cachedPMK // the oldest first
	closed  bool
}

// A pmkName is all that a PMK is tied to.
type pmkName struct {
	ssid, ap, station string
	akm               rsn.AKM
}

type cachedPMK struct {
	name    pmkName
	key     secret.Key
	outcome peer.Outcome // of the run that made it, without its keys
	expires time.Time
}

// Close wipes the keys, and takes no more.
func (c *PMKCache) Close() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.closed = true
	c.dropLocked(func(cachedPMK) bool { return true })
}

// Forget wipes the keys of the SSIDs that match.
func (c *PMKCache) Forget(match func(ssid string) bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.dropLocked(func(e cachedPMK) bool { return match(e.name.ssid) })
}

func (c *PMKCache) dropLocked(match func(cachedPMK) bool) {
	// The wall clock, because the other stands still while a laptop sleeps.
	now := time.Now().Round(0)
	c.entries = slices.DeleteFunc(c.entries, func(e cachedPMK) bool {
		drop := match(e) || now.After(e.expires)
		if drop {
			secret.Wipe(e.key)
		}
		return drop
	})
}

// put stores a copy of key under name, or with a nil key just removes what is there.
func (c *PMKCache) put(name pmkName, key secret.Key, outcome peer.Outcome) {
	if c == nil {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	full := key != nil && len(c.entries) == maxPMKs
	oldest := pmkName{}
	if full {
		oldest = c.entries[0].name
	}
	c.dropLocked(func(e cachedPMK) bool { return e.name == name || e.name == oldest })
	if key != nil && !c.closed {
		outcome.MSK, outcome.EMSK = nil, nil
		c.entries = append(c.entries, cachedPMK{name, slices.Clone(key), outcome, time.Now().Round(0).Add(pmkLifetime)})
	}
}

// get returns a copy of a key, if the run that made it would pass on network today.
func (c *PMKCache) get(name pmkName, network *medium.Network) (secret.Key, *peer.Outcome) {
	if c == nil {
		return nil, nil
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.dropLocked(func(cachedPMK) bool { return false })
	for _, e := range c.entries {
		if e.name == name && e.outcome.Meets(network.Policy) && e.outcome.ExpectedName == network.Expected {
			e.outcome.Resumed, e.outcome.IMSIExposed = true, false
			return slices.Clone(e.key), &e.outcome
		}
	}
	return nil, nil
}
