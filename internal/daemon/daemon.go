// Package daemon matches network profiles to links and to the card, runs a
// connection wherever both are usable, and tells of what happens.
package daemon

import (
	"context"
	"errors"
	"log/slog"
	"sync"

	"akasup.org/akasup/internal/identity"
	"akasup.org/akasup/internal/keylog"
	"akasup.org/akasup/internal/link"
	"akasup.org/akasup/internal/netname"
	"akasup.org/akasup/internal/policy"
	"akasup.org/akasup/internal/slot"
)

// A Profile is one network to sign on to.
type Profile struct {
	Name        string
	Interface   string
	Policy      policy.Policy
	NetworkName *netname.Name // nil for the name that suits the interface
	Identity    identity.Settings
	FullOnly    bool // no fast re-authentication
}

// Config is all that the daemon is told.
type Config struct {
	Card     slot.Config
	Profiles []Profile
	StateDir string
	Once     bool        // stop after the first outcome
	KeyLog   *keylog.Log // may be nil
	Log      *slog.Logger
}

// ErrNotAuthenticated is Run's result when the one outcome of Config.Once is a
// failure. The log's last line says why.
var ErrNotAuthenticated = errors.New("not authenticated")

type daemon struct {
	Config
	links      *link.Monitor
	slot       *slot.Slot
	stop       context.CancelCauseFunc
	pseudonyms identity.Registry

	mu    sync.Mutex
	first *report // under Once, the outcome
}

// Run serves the profiles until ctx ends.
func Run(ctx context.Context, config Config) error {
	links, err := link.NewMonitor()
	if err != nil {
		return err
	}
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	d := &daemon{Config: config, links: links, slot: slot.New(config.Card), stop: stop}
	d.pseudonyms = identity.OpenRegistry(config.StateDir, config.Log)

	var tasks sync.WaitGroup
	tasks.Go(func() {
		err = links.Run(ctx)
		stop(err)
	})
	tasks.Go(func() { d.slot.Run(ctx) })
	tasks.Go(func() { d.logCards(ctx) })
	for _, profile := range config.Profiles {
		tasks.Go(func() { d.newPort(profile).run(ctx) })
	}
	tasks.Wait()

	if err != nil || !d.Once {
		return err
	}
	return d.concludeOnce()
}
