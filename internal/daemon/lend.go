package daemon

import (
	"context"
	"slices"
)

// Cede names the interfaces that NetworkManager runs. We join nothing there on our own.
func (d *Daemon) Cede(ctx context.Context, names []string) error {
	return d.onAssigner(ctx, func(*assigner) error {
		d.ceded, d.cedeAll = names, false
		return nil
	})
}

// Claim puts an interface in NetworkManager's hands, to join just the given
// profile, or with nil nothing. A LinkStatus that has the returned epoch is about that.
func (d *Daemon) Claim(ctx context.Context, name string, profile *Profile) (epoch uint32, err error) {
	err = d.onAssigner(ctx, func(*assigner) error {
		epoch = d.wishLocked(name, wish{claimed: true, loan: profile})
		return nil
	})
	return epoch, err
}

// Vacate is Claim with no profile. It returns once we have let go of the
// interface, so that another supplicant can take it.
func (d *Daemon) Vacate(ctx context.Context, name string) error {
	_, err := d.Claim(ctx, name, nil)
	for err == nil {
		status, changed := d.Status.Load()
		if l, ok := status.Link(name); !ok || l.Phase == Idle {
			break
		}
		select {
		case <-changed:
		case <-ctx.Done():
			err = context.Cause(ctx)
		}
	}
	return err
}

// Release undoes Claim.
func (d *Daemon) Release(ctx context.Context, name string) error {
	return d.onAssigner(ctx, func(*assigner) error {
		delete(d.wishes, name)
		return nil
	})
}

// ProfileFor returns our own profile for an SSID on an interface, or with no SSID for a wired port.
func (d *Daemon) ProfileFor(name, ssid string) (Profile, bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	i := slices.IndexFunc(d.profiles, func(p Profile) bool { return p.WiFi.SSID == ssid && (p.Interface == name || p.Interface == "") })
	if i < 0 {
		return Profile{}, false
	}
	return d.profiles[i], true
}
