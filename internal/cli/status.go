package cli

import (
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"akasup.org/akasup/internal/api"
)

func (a *app) statusCommand() *cobra.Command {
	return &cobra.Command{
		Use:               "status [INTERFACE]",
		Short:             "Show where each link and the card stand",
		Example:           "  akasupctl status\n  akasupctl status --json | jq -r '.links[].state'",
		Args:              cobra.MaximumNArgs(1),
		ValidArgsFunction: a.completeWith(ourLinks),
		RunE: a.online(func(args []string) (err error) {
			links := a.Links
			if len(args) > 0 {
				if links, err = a.chooseLinks(args, nil, ""); err != nil {
					return err
				}
			}
			if warnings := expiryWarnings(a.Root, time.Now()); !a.printJSON(map[string]any{"links": links, "card": a.Card, "warnings": warnings}) {
				a.printStatus(links)
				for _, warning := range warnings {
					a.sayIn(wary, "warning: %s", warning)
				}
			}
			return nil
		}),
	}
}

func (a *app) printStatus(links []api.Link) {
	rows := [][]string{{"INTERFACE", "STATE", "NETWORK", "METHOD", "FORWARD SECRECY", "NETWORK NAME", "IMSI EXPOSED"}}
	for _, l := range links {
		state, name, exposed := l.State, l.NetworkName, ""
		if l.Managed {
			state += " (NetworkManager)"
		}
		if l.NameMismatch {
			name += " (expected " + l.ExpectedName + ")"
		}
		if l.Method != "" || l.IMSIExposed {
			exposed = yesNo(l.IMSIExposed)
		}
		rows = append(rows, []string{l.Interface, state, l.Network, l.Method, l.ForwardSecrecy, name, exposed})
	}
	if len(links) == 0 {
		a.say(`No link yet: run "akasupctl connect" with an SSID or an interface.`)
	} else {
		a.table(rows)
	}
	a.say("")
	for _, l := range links {
		if l.LastMove != "" && l.State == api.Connected {
			a.say("%s: moved to %s %s", l.Interface, l.BSSID, moves[l.LastMove])
		}
		if a.sayHotspot(l); l.Failure != "" && l.Failure != a.Card.Failure {
			a.sayIn(bad, "%s: %s [%s]", l.Interface, l.Failure, l.FailureCode)
		}
	}
	a.sayCard()
}

var moves = map[string]string{
	"ft": "by a fast transition (802.11r)", "okc": "on a cached key (OKC)", "eap": "with a new EAP run", "firmware": "by the firmware's own roaming",
}

func (a *app) sayHotspot(l api.Link) {
	if l.State != api.Connected {
		return
	}
	if l.Hotspot != "" {
		line := fmt.Sprintf(`%s: "%s" is a %s hotspot`, l.Interface, l.SSID, l.Hotspot)
		if l.Operator != "" {
			line += ` of "` + l.Operator + `"`
		}
		if l.Venue != "" {
			line += `, at "` + l.Venue + `"`
		}
		a.say("%s", line)
	}
	if l.Terms != "" {
		a.sayIn(wary, "%s: the network wants its terms accepted, at %s", l.Interface, l.Terms)
	}
}

func (a *app) sayCard() {
	switch c := a.Card; {
	case c.State == api.CardReady:
		a.sayIn(good, "card: ready, IMSI %s in %q", c.IMSI, c.Reader)
	case c.Failure != "":
		a.sayIn(bad, "card: %s: %s [%s]", c.State, c.Failure, c.FailureCode)
	default:
		a.say("card: %s", c.State)
	}
}

// sayLink prints one line about where a link stands.
func (a *app) sayLink(l api.Link) {
	switch {
	case l.State == api.Connected:
		to := ""
		if l.Network != "" {
			to = " to " + l.Network
		}
		a.sayIn(good, "%s: connected%s by %s; forward secrecy: %s; IMSI exposed: %s", l.Interface, to, l.Method, l.ForwardSecrecy, yesNo(l.IMSIExposed))
	case l.State == api.HandedOver:
		a.say("%s: handed over to wpa_supplicant, for a profile with no SIM", l.Interface)
	case l.Failure != "" && (l.State == api.Failed || l.State == api.Waiting):
		a.sayIn(bad, "%s: %s: %s [%s]", l.Interface, l.State, l.Failure, l.FailureCode)
	case l.State == "associating":
		a.say("%s: associating with %s, on %d MHz, by %s", l.Interface, l.BSSID, l.Frequency, l.Security)
	default:
		a.say("%s: %s", l.Interface, l.State)
	}
}

func (a *app) watchCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "watch",
		Short:   "Print each change as it happens, until interrupted",
		Example: "  akasupctl watch --json",
		Args:    cobra.NoArgs,
		RunE: a.online(func([]string) error {
			var before api.State
			for {
				if a.Card != before.Card && !a.printJSON(map[string]any{"card": a.Card}) {
					a.sayCard()
				}
				for _, l := range a.Links {
					if old, _ := before.Link(l.Interface); l != old && !a.printJSON(map[string]any{"link": l}) {
						a.sayLink(l)
					}
				}
				before = a.State
				if err := a.Next(a.ctx); a.ctx.Err() != nil {
					return nil
				} else if errors.Is(err, api.ErrRestarted) {
					a.say("akasupd has restarted")
				} else if err != nil {
					return err
				}
			}
		}),
	}
}
