package cli

import (
	"context"
	"errors"
	"time"

	"akasup.org/akasup/internal/api"
)

// linkNamed returns the latest state of a link, whenever it is called.
func (a *app) linkNamed(name string) func() api.Link {
	return func() api.Link {
		l, _ := a.Link(name)
		return l
	}
}

// waitGrace is how long a link may wait for its carrier or the card before that is the outcome.
const waitGrace = 8 * time.Second

// follow prints each step of a link until it is done.
func (a *app) follow(ctx context.Context, current func() api.Link, done func(api.Link) bool) (api.Link, error) {
	var shown api.Link
	for {
		l := current()
		if done(l) {
			return l, nil
		}
		if l.State != shown.State && l.State != api.Connected && l.State != "" && busy(l) && (l.State != api.Waiting || l.Failure != "") {
			a.sayLink(l)
			shown = l
		}
		next, cancel := ctx, context.CancelFunc(func() {})
		if l.State == api.Waiting && l.Failure != "" {
			next, cancel = context.WithTimeoutCause(ctx, waitGrace, errSaid)
		}
		err := a.Next(next)
		if cancel(); err != nil {
			return l, err
		}
	}
}

// conclude prints where following a link has ended, and returns the command's error.
func (a *app) conclude(l api.Link, err error) error {
	if l.Interface != "" {
		a.printJSON(l)
	}
	if err != nil {
		return err
	}
	if l.Interface == "" {
		return errors.New("the connection has ended")
	}
	if l.Failure != "" {
		l.State = api.Failed // it may be trying again already
		a.sayLink(l)
		return errSaid
	}
	a.sayLink(l)
	a.sayHotspot(l)
	if l.NameMismatch {
		a.say("%s: the network calls itself %q, where %q is expected", l.Interface, l.NetworkName, l.ExpectedName)
	}
	return nil
}
