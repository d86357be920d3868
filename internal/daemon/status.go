package daemon

import (
	"slices"
	"strings"

	"akasup.org/akasup/internal/medium"
	"akasup.org/akasup/internal/peer"
)

// The phases in which no medium is running.
const (
	Idle    medium.Phase = "idle"    // the link has nothing to join
	Waiting medium.Phase = "waiting" // for the link or the card
)

// Status is the daemon at one moment. A published one is never changed.
type Status struct {
	Links   []LinkStatus // by name
	Managed []string     // the interfaces that NetworkManager runs
}

// LinkStatus is one link at one moment.
type LinkStatus struct {
	Interface string
	Wireless  bool
	Managed   bool   // by NetworkManager
	Epoch     uint32 // of the last command that the link has acted on
	medium.Progress

	// Last is the last run to end, without its keys.
	Last        peer.Outcome
	Outcomes    uint32 // counts the runs and joins that have ended for good
	IMSIExposed bool
	// Failure is what we wait for or what went wrong last. A success clears it.
	Failure error
}

// Link returns the status of the named interface.
func (s Status) Link(name string) (LinkStatus, bool) {
	i := slices.IndexFunc(s.Links, func(l LinkStatus) bool { return l.Interface == name })
	if i < 0 {
		return LinkStatus{}, false
	}
	return s.Links[i], true
}

func (d *Daemon) publishLocked() {
	status := Status{Managed: d.ceded}
	for _, p := range d.ports {
		status.Links = append(status.Links, p.status)
	}
	slices.SortFunc(status.Links, func(a, b LinkStatus) int { return strings.Compare(a.Interface, b.Interface) })
	d.Status.Store(status)
}

// update changes the port's status.
func (p *port) update(change func(*LinkStatus)) {
	p.mu.Lock()
	defer p.mu.Unlock()
	unavailable := p.unavailableLocked()
	change(&p.status)
	if p.unavailableLocked() != unavailable {
		nudge(p.rethink)
	}
	nudge(p.changed)
	nudge(p.littered)
	p.publishLocked()
}
