package cli

import (
	"cmp"
	"context"
	"errors"

	"github.com/spf13/cobra"

	"akasup.org/akasup/internal/api"
)

// busy reports whether akasupd is connected on a link, or is trying to be.
func busy(l api.Link) bool {
	return l.State != api.Idle && l.State != api.HandedOver && (l.State != api.Failed || !l.Managed)
}

func (a *app) disconnectCommand() *cobra.Command {
	return &cobra.Command{
		Use:               "disconnect [INTERFACE|NETWORK]",
		Short:             "Leave a network, or all, until the next connect or restart",
		Example:           "  akasupctl disconnect wlan0",
		Args:              cobra.MaximumNArgs(1),
		ValidArgsFunction: a.completeWith(networksInUse, ourLinks),
		RunE: a.online(func(args []string) error {
			links, err := a.chooseLinks(args, busy, "no link is connected")
			for _, l := range links {
				if err := a.again(func() error { return a.disconnect(l.Interface) }); err != nil {
					return err
				}
				if now, _ := a.Link(l.Interface); !a.printJSON(now) {
					a.say("%s: disconnected", l.Interface)
				}
			}
			return err
		}),
	}
}

func (a *app) disconnect(name string) error {
	err := a.Call(a.ctx, api.LinkPath(name), api.LinkInterface+".Disconnect").Err
	for l, ok := a.Link(name); err == nil && ok && busy(l); l, ok = a.Link(name) {
		err = a.Next(a.ctx)
	}
	return err
}

func (a *app) reauthenticateCommand() *cobra.Command {
	return &cobra.Command{
		Use:               "reauthenticate [INTERFACE|NETWORK]",
		Short:             "Authenticate again now, and exit with the outcome",
		Example:           "  akasupctl reauthenticate eth0",
		Args:              cobra.MaximumNArgs(1),
		ValidArgsFunction: a.completeWith(networksInUse, ourLinks),
		RunE: a.online(func(args []string) error {
			ctx, cancel := context.WithTimeoutCause(a.ctx, defaultTimeout, errors.New("there was no outcome"))
			defer cancel()
			links, err := a.chooseLinks(args, busy, "no link is connected")
			for _, l := range links {
				var outcome api.Link
				result := a.again(func() (err error) {
					outcome, err = a.reauthenticate(ctx, l.Interface)
					return err
				})
				err = cmp.Or(err, a.conclude(outcome, result))
			}
			return err
		}),
	}
}

func (a *app) reauthenticate(ctx context.Context, name string) (api.Link, error) {
	before, _ := a.Link(name)
	if err := a.Call(ctx, api.LinkPath(name), api.LinkInterface+".Reauthenticate").Err; err != nil {
		return api.Link{}, err
	}
	return a.follow(ctx, a.linkNamed(name), func(l api.Link) bool { return l.Outcomes != before.Outcomes })
}
