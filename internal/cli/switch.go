package cli

import (
	"io"
	"os"

	"github.com/spf13/cobra"

	"akasup.org/akasup/internal/front/networkmanager/nmswitch"
)

func (a *app) switchCommand() *cobra.Command {
	// Each form ends on the position of the switch, if JSON is asked for.
	then := func(do func(io.Writer) error) func(*cobra.Command, []string) error {
		return a.offline(func([]string) error {
			if !a.json {
				return do(a.out)
			}
			defer func() { a.printJSON(map[string]bool{"enabled": nmswitch.On()}) }()
			return do(os.Stderr)
		})
	}
	command := &cobra.Command{
		Use:     "networkmanager",
		Short:   "Show whether NetworkManager uses akasupd, or switch that",
		Example: "  sudo akasupctl networkmanager enable",
		Args:    cobra.NoArgs,
		RunE: then(func(io.Writer) error {
			if nmswitch.On() {
				a.say("NetworkManager uses akasupd.")
			} else {
				a.say("NetworkManager does not use akasupd.")
			}
			return nil
		}),
	}
	command.AddCommand(
		&cobra.Command{Use: "enable", Short: "Have NetworkManager use akasupd, from now on", Args: cobra.NoArgs, RunE: then(nmswitch.Enable)},
		&cobra.Command{Use: "disable", Short: "Give NetworkManager the stock wpa_supplicant back", Args: cobra.NoArgs, RunE: then(nmswitch.Disable)},
		// For the package, and make install.
		&cobra.Command{Use: "upgrade", Hidden: true, Args: cobra.NoArgs, RunE: a.offline(func([]string) error { return nmswitch.Upgrade() })},
	)
	return command
}
