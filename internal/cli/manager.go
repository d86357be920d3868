package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/godbus/dbus/v5"

	"akasup.org/akasup/internal/api"
	"akasup.org/akasup/internal/api/bus"
	"akasup.org/akasup/internal/front/networkmanager/nmclient"
)

// managedInterface returns the interface for a target if NetworkManager runs it, and else "".
func (a *app) managedInterface(t target) string {
	name := t.iface
	if name == "" {
		// A radio of our own comes first.
		if slices.ContainsFunc(a.Links, func(l api.Link) bool { return l.Wireless && !l.Managed }) {
			return ""
		}
		name = a.Links[slices.IndexFunc(a.Links, func(l api.Link) bool { return l.Wireless })].Interface
	}
	if l, _ := a.Link(name); l.Managed || slices.Contains(a.Root.Managed, name) {
		return name
	}
	return ""
}

// connectThroughManager makes NetworkManager's profile, which its editors cannot, and activates it.
func (a *app) connectThroughManager(ctx context.Context, ssid, name string) error {
	conn, err := bus.Dial(a.ctx, bus.SystemAddress())
	if err != nil {
		return err
	}
	defer conn.Close()
	manager := nmclient.Client{Conn: conn}
	state, err := manager.State(ctx)
	if err != nil {
		return err
	}
	device, ok := state.Device(name)
	if !ok {
		return fmt.Errorf("NetworkManager has no interface %s", name)
	}

	var profile dbus.ObjectPath
	id, saved := cmp.Or(ssid, name)+" (SIM)", manager.Profiles(ctx, state.Profiles)
	i := slices.IndexFunc(saved, func(p nmclient.Profile) bool { return p.ID == id })
	if i >= 0 {
		profile = saved[i].Path
	} else if profile, err = manager.AddSIM(ctx, id, ssid, name); err != nil {
		return err
	} else {
		a.say("Added the connection %q to NetworkManager.", id)
	}

	l, err := a.followActivation(ctx, name, func(ctx context.Context) error { return manager.Up(ctx, profile, device.Path) })
	if err = a.conclude(l, err); i < 0 && mistaken(l) && manager.Delete(ctx, profile) == nil {
		a.say("Removed the connection %q again.", id)
	}
	return err
}

// followActivation follows a link while NetworkManager activates it. Ours is the
// better reason for a failure, and comes 25 s sooner. Success waits for an address.
func (a *app) followActivation(ctx context.Context, name string, activate func(context.Context) error) (l api.Link, err error) {
	following, finish := context.WithCancelCause(ctx)
	defer finish(nil)
	activated := errors.New("activated")
	go func() { finish(cmp.Or(activate(following), activated)) }()
	err = a.again(func() (err error) {
		before, _ := a.Link(name)
		l, err = a.follow(following, a.linkNamed(name), func(l api.Link) bool { return l.Failure != "" && l.Outcomes != before.Outcomes })
		return err
	})
	if errors.Is(err, activated) {
		if err = a.again(func() error { return a.Refresh(ctx) }); err == nil {
			l, _ = a.Link(name)
		}
	}
	return l, err
}
