package cli

import (
	"errors"

	"github.com/spf13/cobra"

	"akasup.org/akasup/internal/api"
)

func (a *app) forgetCommand() *cobra.Command {
	var card, all bool
	command := &cobra.Command{
		Use:   "forget NETWORK|SSID|INTERFACE | --card | --all",
		Short: "Drop what akasupd has learnt about a network or the card",
		Long: "Drop what akasupd has learnt about a network or the card: pseudonyms, which identities have failed, and cached keys.\n" +
			"Profiles stay, and so do connections. With no pseudonym the next join shows the IMSI,\n" +
			`or fails under identity_privacy = "require", on every network of that realm.`,
		Example:           "  akasupctl forget Example\n  akasupctl forget --card",
		ValidArgsFunction: a.completeWith(savedNetworks, networksInUse),
		Args: func(_ *cobra.Command, args []string) error {
			if named := len(args) == 1; len(args) > 1 || card && all || named == (card || all) {
				return errors.New("forget takes one of a network's name, --card and --all")
			}
			return nil
		},
		RunE: a.online(func(args []string) (err error) {
			what := "every card and network"
			switch {
			case all:
				err = a.Call(a.ctx, api.RootPath, api.Name+".ForgetAll").Err
			case card:
				what, err = "the card", a.Call(a.ctx, api.CardPath, api.CardInterface+".Forget").Err
			default:
				what, err = args[0], a.Call(a.ctx, api.RootPath, api.Name+".Forget", []byte(ssidOf(args[0]))).Err
			}
			if err == nil && !a.printJSON(map[string]string{"forgotten": what}) {
				a.say("Forgot what was learnt about %s.", what)
			}
			return err
		}),
	}
	command.Flags().BoolVar(&card, "card", false, "the card in use, with the PIN that was typed for it")
	command.Flags().BoolVar(&all, "all", false, "every card and network")
	return command
}
