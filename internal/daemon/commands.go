package daemon

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"golang.org/x/sys/unix"

	"akasup.org/akasup/internal/base/fault"
	"akasup.org/akasup/internal/link"
	"akasup.org/akasup/internal/medium"
	"akasup.org/akasup/internal/wifi/nl80211"
)

// A wish is what has been asked of one interface, beyond what the profiles say.
type wish struct {
	// epoch counts the wishes, so that a status can say which one it answers.
	epoch  uint32
	paused bool
	// favourite is a profile's name. Alone means that the others are not tried
	// until it has had an outcome.
	favourite string
	alone     bool
	// claimed means that NetworkManager has the interface, and loan is its profile, if it has given one.
	claimed bool
	loan    *Profile
}

// Errors of the commands.
var (
	ErrNotFound = errors.New("not found")
	ErrManaged  = errors.New("NetworkManager runs this interface: use nmcli, or the desktop's network menu")
)

// onAssigner runs change on the goroutine that hands out the links, with the
// lock held, and returns once the ports have been told.
func (d *Daemon) onAssigner(ctx context.Context, change func(*assigner) error) error {
	order := order{change, make(chan error, 1)}
	select {
	case d.orders <- order:
		return <-order.done
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

type order struct {
	change func(*assigner) error
	done   chan error
}

// SetProfiles replaces the profiles. A link whose profile stays the same stays up.
func (d *Daemon) SetProfiles(ctx context.Context, profiles []Profile) error {
	return d.onAssigner(ctx, func(*assigner) error {
		d.profiles = profiles
		return nil
	})
}

// wishLocked replaces an interface's wish, and returns the new epoch.
func (d *Daemon) wishLocked(name string, w wish) uint32 {
	d.epoch++
	w.epoch = d.epoch
	d.wishes[name] = w
	return w.epoch
}

func (d *Daemon) managedLocked(name string) bool {
	return d.wishes[name].claimed || d.cedeAll || slices.Contains(d.ceded, name)
}

// Connect has a profile joined now, and returns the interface that will do it.
// With no profile, it lets the named interface join whatever it has.
func (d *Daemon) Connect(ctx context.Context, profile, name string) (string, error) {
	err := d.onAssigner(ctx, func(a *assigner) error {
		if profile != "" {
			i := slices.IndexFunc(d.profiles, func(p Profile) bool { return p.Name == profile })
			if i < 0 {
				return fmt.Errorf("network %q: %w", profile, ErrNotFound)
			}
			var err error
			if name, err = a.interfaceForLocked(d.profiles[i], name); err != nil {
				return err
			}
		}
		if err := d.ownLocked(name); err != nil {
			return err
		}
		// What is connected as asked is left alone.
		if s := d.ports[name].status; s.Phase != medium.Connected || profile != "" && s.Network != profile {
			d.wishLocked(name, wish{favourite: profile, alone: profile != ""})
		}
		return nil
	})
	return name, err
}

// ownLocked checks that an interface has a port, and is ours to command.
func (d *Daemon) ownLocked(name string) error {
	switch {
	case d.managedLocked(name):
		return ErrManaged
	case d.ports[name] == nil:
		return fmt.Errorf("no profile is for interface %q: %w", name, ErrNotFound)
	}
	return nil
}

// Disconnect has an interface stay off all networks, until Connect or a restart.
func (d *Daemon) Disconnect(ctx context.Context, name string) error {
	return d.onAssigner(ctx, func(*assigner) error {
		if err := d.ownLocked(name); err != nil {
			return err
		}
		d.wishLocked(name, wish{paused: true})
		return nil
	})
}

// Reauthenticate has an interface start a run now, or with "" all of them.
func (d *Daemon) Reauthenticate(name string) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if p := d.ports[name]; name != "" && (p == nil || len(p.assigned) == 0) {
		return fmt.Errorf("%s is not connected, nor trying to be: %w", name, ErrNotFound)
	}
	for _, p := range d.ports {
		if name == "" || p.name == name {
			nudge(p.reauthenticate)
		}
	}
	return nil
}

// Index returns the index of an interface.
func (d *Daemon) Index(name string) (int, error) {
	l, err := d.linkNamed(name)
	return l.Index, err
}

func (d *Daemon) linkNamed(name string) (link.Link, error) {
	links, _ := d.links.Links.Load()
	for _, l := range links {
		if l.Name == name {
			return l, nil
		}
	}
	return link.Link{}, fmt.Errorf("interface %q: %w", name, ErrNotFound)
}

// Scan looks for access points, whoever runs the radio, and also asks for some hidden SSIDs.
func (d *Daemon) Scan(ctx context.Context, name string, ssids [][]byte) ([]nl80211.BSS, error) {
	l, err := d.linkNamed(name)
	if err != nil {
		return nil, err
	}
	d.mu.Lock()
	ours := !d.managedLocked(name)
	d.mu.Unlock()
	if ours && !l.Up && errors.Is(link.SetUp(l.Index), unix.ERFKILL) {
		return nil, errRadioOff
	}
	seen, err := nl80211.Scan(ctx, l.Index, nil, ssids)
	if err != nil {
		return nil, fault.New(fault.LinkError, "%s cannot scan: %w", name, err)
	}
	return seen, nil
}

// Alive returns once every loop of the daemon has shown that it is not stuck.
func (d *Daemon) Alive(ctx context.Context) error {
	var ports []*port
	err := d.onAssigner(ctx, func(*assigner) error {
		ports = slices.Collect(maps.Values(d.ports))
		return nil
	})
	for _, p := range ports {
		select {
		case p.pulse <- struct{}{}:
		case <-p.ctx.Done():
		case <-ctx.Done():
			return fmt.Errorf("the loop of %s: %w", p.name, context.Cause(ctx))
		}
	}
	return cmp.Or(err, d.slot.Alive(ctx))
}
