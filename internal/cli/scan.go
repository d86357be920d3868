package cli

import (
	"cmp"
	"context"
	"fmt"
	"strconv"

	"github.com/spf13/cobra"

	"akasup.org/akasup/internal/api"
)

const noRadio = "there is no Wi-Fi station interface"

func isWireless(l api.Link) bool { return l.Wireless }

func (a *app) scanCommand() *cobra.Command {
	return &cobra.Command{
		Use:               "scan [INTERFACE]",
		Short:             "List the Wi-Fi networks in reach, and which take this card",
		Example:           "  akasupctl scan",
		Args:              cobra.MaximumNArgs(1),
		ValidArgsFunction: a.completeWith(ourLinks),
		RunE: a.online(func(args []string) error {
			links, err := a.chooseLinks(args, isWireless, noRadio)
			if err != nil {
				return err
			}
			found, unasked, err := a.survey(a.ctx, links[0].Interface)
			if err != nil || a.printJSON(found) {
				return err
			}
			rows := [][]string{{"SSID", "SECURITY", "TAKES THIS CARD", "SIGNAL", "MHZ", "BSSID", "OPERATOR", "VENUE"}}
			for _, ap := range found {
				rows = append(rows, []string{
					cmp.Or(ap.SSID, "(hidden)"), ap.Security, ap.TakesCard, fmt.Sprint(ap.Signal, " dBm"), strconv.Itoa(int(ap.Frequency)), ap.BSSID, ap.Operator, ap.Venue,
				})
			}
			if a.table(rows); unasked != "" {
				a.sayIn(wary, "warning: %s", unasked)
			}
			return nil
		}),
	}
}

// survey returns the access points in reach, the strongest first, and why hotspots could not be asked.
func (a *app) survey(ctx context.Context, name string) (found []api.Sighting, unasked string, err error) {
	found = []api.Sighting{}
	err = a.Call(ctx, api.LinkPath(name), api.LinkInterface+".Survey").Store(&found, &unasked)
	return found, unasked, err
}
