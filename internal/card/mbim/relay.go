package mbim

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"sync"
	"time"

	"akasup.org/akasup/internal/usim"
)

// A relay stands between the proxy, which gives all of a modem to root, and one
// client that is not root. No byte of the client's goes on as it came: each command is built anew.
type relay struct {
	client   net.Conn
	writing  sync.Mutex
	proxy    *session // nil until the client has named a port
	channels map[uint32]bool
}

// Relay serves one client until it or the proxy hangs up. It lets through the SIM's status, the reading of its files, and AUTHENTICATE.
func Relay(ctx context.Context, client net.Conn, log *slog.Logger) {
	serveClient(ctx, client, dialProxy, log)
}

func serveClient(ctx context.Context, client net.Conn, dial func() (net.Conn, error), log *slog.Logger) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	context.AfterFunc(ctx, func() { _ = client.Close() })
	r := &relay{client: client, channels: map[uint32]bool{}}
	// The proxy releases nothing when a client dies.
	defer func() {
		if len(r.channels) > 0 {
			_, _ = r.proxy.call(closeChannel(wholeGroup))
		}
	}()

	for in := (reader{Reader: client}); ; {
		request, err := in.read()
		if err != nil || request.kind != kindCommand {
			return
		}
		reply := message{kind: kindDone, operation: request.operation}
		command, ok := r.vet(request)
		if !ok {
			log.Warn("a command was refused", "service", fmt.Sprintf("%x", request.service), "cid", request.cid)
			reply.code = statusRefused
		} else if r.proxy == nil {
			reply.code = r.attach(ctx, dial)
		}
		if reply.code == statusOK {
			if reply, err = r.proxy.call(command); err != nil {
				// It may tell of a reset, for which the advice is another than for a connection that has ended.
				if reply.transaction = request.transaction; reply.kind == kindFunctionError {
					r.send(reply)
				}
				return
			}
			r.note(command, reply)
		}
		reply.transaction = request.transaction
		r.send(reply)
		// A proxy that has no port crashes at the next command.
		if clear(reply.body); ok && command.operation == opConfigure && reply.code != statusOK {
			return
		}
	}
}

// vet returns the command to send for a request, if that is allowed.
func (r *relay) vet(request message) (message, bool) {
	body := fields(request.body)
	switch op := request.operation; {
	case r.proxy == nil:
		return configure(portOf(body)), op == opConfigure && request.code == set && CheckPort(portOf(body)) == nil
	case request.code == query:
		return command(op, query), op == opSubscriber || op == opPIN || op == opApplications
	case request.code != set:
	case op == opOpenChannel:
		aid, _ := body.uiccData(0)
		// A card has few, and other programs need them too. Our second is for when a close has failed.
		return openChannel(aid), usim.IsAID(aid) && body.word(3) == group && len(r.channels) < 2
	case op == opCloseChannel:
		return closeChannel(body.word(0)), body.word(1) == group && (body.word(0) == wholeGroup || r.channels[body.word(0)])
	case op == opAPDU:
		if apdu, _ := body.uiccData(3); harmless(apdu) && r.channels[body.word(0)] {
			return transmit(body.word(0), apdu), true
		}
	}
	return message{}, false
}

// attach connects to the proxy, and returns a status.
func (r *relay) attach(ctx context.Context, dial func() (net.Conn, error)) uint32 {
	conn, err := dial()
	if errors.Is(err, errImpostor) {
		return statusImpostor
	} else if err != nil {
		return statusNoProxy
	}
	// The others tell of messages, calls and where the computer is.
	r.proxy = newSession(ctx, conn, func(m message) {
		if m.operation == opSubscriber || m.operation == opVersion {
			r.send(m)
		}
	})
	// Only the reading is ended, since a last reply may be due.
	context.AfterFunc(r.proxy.life, func() { _ = r.client.SetReadDeadline(time.Now()) })
	return statusOK
}

// note keeps track of the channels that are the client's.
func (r *relay) note(command, reply message) {
	switch channel := fields(reply.body).word(1); {
	case command.operation == opCloseChannel && reply.code == statusOK:
		closed := fields(command.body).word(0)
		maps.DeleteFunc(r.channels, func(own uint32, _ bool) bool { return closed == own || closed == wholeGroup })
	case command.operation == opOpenChannel && reply.code == statusOK && channel != 0:
		r.channels[channel] = true
	}
}

func (r *relay) send(m message) {
	r.writing.Lock()
	defer r.writing.Unlock()
	b := m.marshal()
	defer clear(b)
	// A client that does not read must not hold up the proxy, which would hold up ModemManager.
	_ = r.client.SetWriteDeadline(time.Now().Add(time.Second))
	if _, err := r.client.Write(b); err != nil {
		_ = r.client.Close()
	}
}
