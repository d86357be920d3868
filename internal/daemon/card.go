package daemon

import (
	"context"

	"akasup.org/akasup/internal/pin"
	"akasup.org/akasup/internal/slot"
	"akasup.org/akasup/internal/softcard"
	"akasup.org/akasup/internal/usim"
)

// CardSettings say which card to use.
type CardSettings struct {
	Reader    string            // part of the reader's name; "" for any
	ICCID     string            // the end of the card's number; "" for any
	MNCLength int               // 0 to ask the card
	Software  *softcard.Profile // in place of a reader; may be nil
	PIN       pin.Stored
}

func (c CardSettings) slotConfig(keeper usim.Keeper) slot.Config {
	config := slot.Config{Readers: slot.PCSC{}, Reader: c.Reader, Options: usim.Options{Keeper: keeper, ICCID: c.ICCID, MNCLength: c.MNCLength}}
	if c.Software != nil {
		config.Readers = slot.Software{Card: softcard.New(*c.Software)}
	}
	return config
}

// logCards tells of each card that becomes usable. Why there is none, the
// ports that wait for one will say.
func (d *Daemon) logCards(ctx context.Context) {
	var last *slot.Card
	for {
		state, changed := d.slot.State.Load()
		if card := state.Card; card != nil && card != last {
			last = card
			d.log.Info("card ready", "reader", card.Reader.Name, "imsi", card.IMSI, "iccid_ends", card.ICCID[max(len(card.ICCID)-4, 0):])
			if card.MNCGuessed {
				d.log.Warn("the card does not say how long its MNC is; this is a guess from its country, which mnc_length overrides", "mnc", card.IMSI.MNC())
			}
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return
		}
	}
}
