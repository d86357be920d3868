package daemon

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"

	"akasup.org/akasup/internal/base/fault"
	"akasup.org/akasup/internal/link"
	"akasup.org/akasup/internal/peer"
	"akasup.org/akasup/internal/policy"
	"akasup.org/akasup/internal/wifi/nl80211"
)

// An assigner decides which interfaces have a port, and which profiles each serves.
type assigner struct {
	*Daemon
	running sync.WaitGroup
	roles   map[int]knownRole
	primary string   // the radio for Wi-Fi profiles that name none
	known   []string // the stations
	lacking bool     // there is none, and that has been said
}

type knownRole struct {
	role nl80211.Role
	ups  uint32 // a role can only change while the interface is down
}

func (d *Daemon) assign(ctx context.Context) {
	a := &assigner{Daemon: d}
	defer a.running.Wait()
	var (
		asked  order
		result error
	)
	for {
		links, changed := d.links.Links.Load()
		if a.apply(ctx, links); asked.done != nil {
			asked.done <- result
			asked = order{}
		}
		select {
		case asked = <-d.orders:
			d.mu.Lock()
			result = asked.change(a)
			d.mu.Unlock()
		case <-changed:
		case <-d.rethink:
		case <-ctx.Done():
			return
		}
	}
}

// stations returns the names of the Wi-Fi station interfaces, the oldest first.
func (a *assigner) stations(links link.Links) []string {
	var names []string
	roles := map[int]knownRole{}
	for _, index := range slices.Sorted(maps.Keys(links)) {
		l := links[index]
		if l.Virtual || !l.Ethernet || a.config.Only != "" && l.Name != a.config.Only {
			continue
		}
		known, ok := a.roles[index]
		if !ok || known.ups != l.Ups {
			role, err := nl80211.RoleOf(index)
			if err != nil {
				a.log.Warn("cannot tell whether an interface is wireless", "interface", l.Name, "error", err)
				continue
			}
			known = knownRole{role, l.Ups}
		}
		if roles[index] = known; known.role == nl80211.Station {
			names = append(names, l.Name)
		}
	}
	a.roles = roles
	return names
}

// apply starts and stops ports, and gives each its profiles.
func (a *assigner) apply(ctx context.Context, links link.Links) {
	stations, byName := a.stations(links), map[string]link.Link{}
	a.known = stations
	for _, l := range links {
		byName[l.Name] = l
	}
	a.mu.Lock()
	plan, homeless := a.planLocked(stations)
	for name, p := range a.ports {
		if _, ok := plan[name]; !ok {
			p.retire()
			delete(a.ports, name)
		}
	}
	for name, profiles := range plan {
		p := a.ports[name]
		if p == nil {
			p = a.newPort(ctx, name)
			a.ports[name] = p
			a.running.Go(p.run)
		}
		l, ok := byName[name]
		// An interface that udev or a person has renamed is still the same port.
		if renamed, found := links[p.link.Index]; !ok && found && plan[renamed.Name] == nil {
			if l = renamed; l.Name != p.link.Name {
				p.log.Info("following the interface to its new name", "name", l.Name)
			}
		}
		p.assignLocked(a.wishedLocked(name, profiles), l, slices.Contains(stations, l.Name))
	}
	a.publishLocked()
	a.mu.Unlock()

	if homeless && !a.lacking {
		if a.config.Once && len(plan) == 0 {
			a.report(report{a.log, &peer.Outcome{Err: errNoRadio}})
		} else {
			a.log.Warn("waiting: "+errNoRadio.Error(), "code", fault.NoInterface)
		}
	}
	a.lacking = homeless
}

// planLocked returns the profiles of each interface, and whether some lack a radio.
// Every station has a port, so that it can be shown and can scan.
func (a *assigner) planLocked(stations []string) (plan map[string][]Profile, homeless bool) {
	plan = map[string][]Profile{}
	for _, name := range stations {
		plan[name] = nil
	}
	// A radio that NetworkManager runs, or that a wired profile names, is not for Wi-Fi profiles.
	only, radios := a.config.Only, a.radiosLocked(slices.DeleteFunc(slices.Clone(stations), func(name string) bool {
		return a.managedLocked(name) || slices.ContainsFunc(a.profiles, func(p Profile) bool { return p.Interface == name && !p.Wireless() })
	}))
	for _, p := range a.profiles {
		switch {
		case p.Interface == "":
			for _, name := range radios {
				plan[name] = append(plan[name], p)
			}
			homeless = len(stations) == 0 && only == ""
		case only == "" || p.Interface == only:
			plan[p.Interface] = append(plan[p.Interface], p)
		}
	}
	if only != "" && plan[only] == nil {
		plan[only] = []Profile{{Name: only, Interface: only, Policy: policy.Default()}}
	}
	for name, w := range a.wishes {
		if _, ok := plan[name]; w.claimed && !ok {
			plan[name] = nil
		}
	}
	return plan, homeless
}

// wishedLocked returns what an interface is to join, of its profiles or of NetworkManager's.
func (a *assigner) wishedLocked(name string, profiles []Profile) []Profile {
	w := a.wishes[name]
	i := slices.IndexFunc(profiles, func(p Profile) bool { return p.Name == w.favourite })
	switch {
	case w.loan != nil:
		return []Profile{*w.loan}
	case w.paused || a.managedLocked(name):
		return nil
	case i >= 0 && w.alone:
		return profiles[i : i+1]
	case i >= 0:
		return slices.Concat(profiles[i:i+1], profiles[:i], profiles[i+1:])
	}
	return profiles
}

// interfaceForLocked returns the interface for a profile, which is name if that is not "".
func (a *assigner) interfaceForLocked(p Profile, name string) (string, error) {
	switch {
	case p.Interface != "" && (name == "" || name == p.Interface):
		return p.Interface, nil
	case p.Interface == "" && len(a.known) == 0:
		return "", errNoRadio
	case p.Interface == "" && name == "":
		if !slices.Contains(a.known, a.primary) {
			return a.known[0], nil
		}
		return a.primary, nil
	case p.Interface == "" && slices.Contains(a.known, name):
		a.primary = name
		return name, nil
	}
	return "", fmt.Errorf("network %q is not for interface %s: %w", p.Name, name, ErrNotFound)
}

var errNoRadio = fault.New(fault.NoInterface, "there is no Wi-Fi station interface: plug in an adapter, and see that its driver is loaded")

// radiosLocked returns the station for the profiles that name none. It keeps to
// one until that is switched off or taken. If all are, all try.
func (a *assigner) radiosLocked(stations []string) []string {
	usable := slices.DeleteFunc(slices.Clone(stations), func(name string) bool {
		p := a.ports[name]
		return p != nil && p.unavailableLocked()
	})
	if len(usable) == 0 {
		return stations
	}
	if !slices.Contains(usable, a.primary) {
		a.primary = usable[0]
	}
	return []string{a.primary}
}
