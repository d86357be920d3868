package main

import (
	"context"
	"encoding/json"
	"io"
	"sync"

	"akasup.org/akasup/internal/card"
	"akasup.org/akasup/internal/front/control"
)

// probe looks at the readers as the daemon would, but with no settings and no PIN, and prints the card's properties.
func probe(out io.Writer) error {
	var running sync.WaitGroup
	defer running.Wait()
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	slot := card.New(card.Config{Readers: card.PCSC{}})
	running.Go(func() { slot.Run(ctx) })
	for {
		state, changed := slot.State.Load()
		if state.Card != nil || state.Problem != nil {
			return json.NewEncoder(out).Encode(control.CardOf(state))
		}
		<-changed
	}
}
