package cli

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/godbus/dbus/v5"

	"akasup.org/akasup/internal/api"
)

// maxRestarts ends a command that may itself be what kills the daemon.
const maxRestarts = 3

// again repeats a step if a restart of the daemon cuts it short.
func (a *app) again(step func() error) error {
	err := step()
	for errors.Is(err, api.ErrRestarted) {
		if a.restarts++; a.restarts > maxRestarts {
			return fmt.Errorf(`%w for long: it keeps restarting; see "journalctl -u akasupd"`, api.ErrNoDaemon)
		}
		if err = a.settle(); err == nil {
			err = step()
		}
	}
	return err
}

// settle gives a new daemon the time to find the card, and to learn which interfaces are its own.
func (a *app) settle() error {
	ctx, cancel := context.WithTimeout(a.ctx, 10*time.Second)
	defer cancel()
	for (a.Card.State == api.CardUnknown || a.Manager.Awaited) && ctx.Err() == nil {
		if err := a.Next(ctx); err != nil && ctx.Err() == nil {
			return err
		}
	}
	return context.Cause(a.ctx)
}

// callOnce calls a method that must not take effect twice. After a restart, done says whether it has.
func (a *app) callOnce(done func() (bool, error), path dbus.ObjectPath, method string, args ...any) error {
	called := false
	return a.again(func() error {
		if called {
			if done, err := done(); done || err != nil {
				return err
			}
		}
		called = true
		return a.Call(a.ctx, path, method, args...).Err
	})
}
