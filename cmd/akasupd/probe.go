package main

import (
	"context"
	"encoding/json"
	"io"

	"akasup.org/akasup/internal/card"
	"akasup.org/akasup/internal/front/control"
)

// probe looks at the readers as the daemon would, but with no settings and no PIN, and prints the card's properties.
func probe(out io.Writer) error {
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	slot := card.New(card.Config{Readers: card.PCSC{}})
	go slot.Run(ctx)
	for {
		state, changed := slot.State.Load()
		if state.Card != nil || state.Problem != nil {
			return json.NewEncoder(out).Encode(control.CardOf(state))
		}
		<-changed
	}
}
