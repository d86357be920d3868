// Package wired runs 802.1X on one Ethernet port.
package wired

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"akasup.org/akasup/internal/eapol"
	"akasup.org/akasup/internal/fault"
	"akasup.org/akasup/internal/link"
	"akasup.org/akasup/internal/peer"
)

// ErrLeaveOpen leaves the port as it is, if it is the cause that ends Run's context.
// Any other cause logs off.
var ErrLeaveOpen = errors.New("the port is left open")

// Run authenticates the port, and keeps it so, until ctx ends or the socket
// fails. It calls report with every outcome.
func Run(ctx context.Context, l link.Link, p *peer.Peer, log *slog.Logger, report func(*peer.Outcome)) error {
	socket, err := eapol.Listen(l.Index, l.Address)
	if err != nil {
		return fault.New(fault.LinkError, "%w", err)
	}
	defer socket.Close()

	supplicant := eapol.NewSupplicant(p, log)
	act := func(out eapol.Output) {
		if out.Frame != nil {
			// A frame that cannot be sent is a lost frame, and timers mend those.
			if err := socket.Write(out.Frame, eapol.GroupAddress); err != nil {
				log.Debug("frame not sent", "error", err)
			}
		}
		if out.Outcome != nil {
			report(out.Outcome)
		}
	}
	defer func() {
		if logoff := supplicant.Stop(); !errors.Is(context.Cause(ctx), ErrLeaveOpen) {
			log.Debug("sending EAPOL-Logoff")
			act(logoff)
		}
	}()

	frames, failed := make(chan []byte), make(chan error, 1)
	go func() {
		for {
			frame, _, err := socket.Read()
			if err != nil {
				failed <- err
				return
			}
			select {
			case frames <- frame:
			case <-ctx.Done():
				return
			}
		}
	}()

	for act(supplicant.Start(time.Now())); ctx.Err() == nil; {
		var due <-chan time.Time
		if deadline := supplicant.Deadline(); !deadline.IsZero() {
			due = time.After(time.Until(deadline))
		}
		select {
		case frame := <-frames:
			act(supplicant.Receive(time.Now(), frame))
		case <-due:
			act(supplicant.Expire(time.Now()))
		case err := <-failed:
			return fault.New(fault.LinkError, "reading from the link: %w", err)
		case <-ctx.Done():
		}
	}
	return nil
}
