package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os/exec"
	"slices"
	"strings"

	"akasup.org/akasup/internal/api"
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

func nmcli(ctx context.Context, args ...string) error {
	if out, err := exec.CommandContext(ctx, "nmcli", args...).CombinedOutput(); err != nil {
		reason, _, _ := strings.Cut(strings.TrimPrefix(string(out), "Error: "), "\n")
		return fmt.Errorf("NetworkManager: %s", cmp.Or(reason, err.Error()))
	}
	return nil
}

// connectThroughManager makes NetworkManager's profile, which its editors cannot, and activates it.
func (a *app) connectThroughManager(ctx context.Context, ssid, name string) error {
	id := cmp.Or(ssid, name) + " (SIM)"
	made := nmcli(ctx, "connection", "show", "id", id) != nil
	if made {
		kind := []string{"type", "ethernet", "ifname", name}
		if ssid != "" {
			kind = []string{"type", "wifi", "ssid", ssid, "wifi-sec.key-mgmt", "wpa-eap"}
		}
		// NetworkManager insists on a PIN. This one never reaches the card, which is unlocked by now.
		if err := nmcli(ctx, slices.Concat([]string{"connection", "add", "con-name", id}, kind, []string{"802-1x.eap", "sim", "802-1x.pin", "none"})...); err != nil {
			return err
		}
		a.say("Added the connection %q to NetworkManager.", id)
	}

	// Ours is the better reason for a failure, and comes 25 s sooner. Success waits for an address.
	before, _ := a.Link(name)
	following, finish := context.WithCancelCause(ctx)
	activated := errors.New("activated")
	go func() { finish(cmp.Or(nmcli(following, "connection", "up", "id", id, "ifname", name), activated)) }()
	defer finish(nil)
	l, err := a.follow(following, a.linkNamed(name), func(l api.Link) bool { return l.Failure != "" && l.Outcomes != before.Outcomes })
	if errors.Is(err, activated) {
		if err = a.Refresh(ctx); err == nil {
			l, _ = a.Link(name)
		}
	}
	if err = a.conclude(l, err); made && mistaken(l) && nmcli(ctx, "connection", "delete", "id", id) == nil {
		a.say("Removed the connection %q again.", id)
	}
	return err
}
