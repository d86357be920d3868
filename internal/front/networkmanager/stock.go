package networkmanager

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/godbus/dbus/v5"

	"akasup.org/akasup/internal/api/bus"
	"akasup.org/akasup/internal/base/logline"
)

// stockAddress is the private bus of systemd/akasup-handover.socket.
const stockAddress = "unix:path=/run/akasup-handover.socket"

const (
	getAll = "org.freedesktop.DBus.Properties.GetAll"
	// stockPatience bounds a call, and the wait for a supplicant that is starting.
	stockPatience = 10 * time.Second
)

// A stock is our connection to the stock wpa_supplicant, made when it is needed.
// It speaks the API that we serve, so profiles pass through as they are.
type stock struct{ conn *bus.Conn }

func (s *stock) signals() <-chan *dbus.Signal {
	if s.conn == nil {
		return nil
	}
	return s.conn.Signals
}

func (s *stock) drop() {
	if s.conn != nil {
		_ = s.conn.Close()
		s.conn = nil
	}
}

func (s *stock) connect(ctx context.Context) (err error) {
	if s.conn, err = bus.Dial(ctx, stockAddress); err != nil {
		return err
	}
	var there bool
	if err := errors.Join(
		s.conn.AddMatchSignal(dbus.WithMatchSender(Name)),
		s.conn.AddMatchSignal(dbus.WithMatchMember("NameOwnerChanged"), dbus.WithMatchArg(0, Name)),
		s.conn.BusObject().Call("org.freedesktop.DBus.NameHasOwner", 0, Name).Store(&there),
	); err != nil {
		return err
	}
	for giveUp := time.After(stockPatience); !there; {
		select {
		case signal, ok := <-s.conn.Signals:
			if !ok {
				return errors.New("its bus has gone")
			}
			there = ownerChanged(signal)
		case <-giveUp:
			return errors.New("it has not started")
		}
	}
	// An akasupd that was killed has left its interfaces there.
	var theirs properties
	err = s.call(ctx, rootPath, getAll, Name).Store(&theirs)
	for _, path := range value[[]dbus.ObjectPath](theirs, "Interfaces") {
		s.remove(ctx, path)
	}
	return err
}

func ownerChanged(signal *dbus.Signal) bool {
	return signal.Name == "org.freedesktop.DBus.NameOwnerChanged"
}

func (s *stock) call(ctx context.Context, path dbus.ObjectPath, method string, args ...any) *dbus.Call {
	if s.conn == nil {
		if err := s.connect(ctx); err != nil {
			s.drop()
			return &dbus.Call{Err: fmt.Errorf(`the stock wpa_supplicant cannot be reached (%w): see "systemctl status akasup-handover"`, err)}
		}
	}
	ctx, cancel := context.WithTimeout(ctx, stockPatience)
	defer cancel()
	return s.conn.Object(Name, path).CallWithContext(ctx, method, 0, args...)
}

func (s *stock) create(ctx context.Context, args properties) (path dbus.ObjectPath, err error) {
	err = s.call(ctx, rootPath, Name+".CreateInterface", args).Store(&path)
	// One whose creation we gave up waiting for.
	if bus.ErrorName(err) == Name+".InterfaceExists" {
		err = s.call(ctx, rootPath, Name+".GetInterface", value[string](args, "Ifname")).Store(&path)
	}
	return path, err
}

// remove takes an interface back. If that fails, the supplicant has lost it anyway.
func (s *stock) remove(ctx context.Context, path dbus.ObjectPath) {
	s.call(ctx, rootPath, Name+".RemoveInterface", path)
}

// handOver gives an interface to the stock supplicant, for the length of one connection.
func (f *front) handOver(l *link) (err error) {
	if l.stockPath, err = f.stock.create(f.ctx, l.args); err != nil {
		return err
	}
	for name, written := range l.written {
		// NetworkManager ignores most failures of these, and has had its answer.
		f.stock.call(f.ctx, l.stockPath, "org.freedesktop.DBus.Properties.Set", ifInterface, name, written)
	}
	for name, blob := range l.blobs {
		if err := f.stock.call(f.ctx, l.stockPath, ifInterface+".AddBlob", name, blob).Err; err != nil {
			return err
		}
	}
	var network dbus.ObjectPath
	if err := f.stock.call(f.ctx, l.stockPath, ifInterface+".AddNetwork", l.network).Store(&network); err != nil {
		return err
	}
	f.log.Info("handed over to wpa_supplicant: the profile is not for a SIM", logline.Subject, l.Ifname)
	return f.stock.call(f.ctx, l.stockPath, ifInterface+".SelectNetwork", network).Err
}

// passedOn are the stock supplicant's signals that NetworkManager listens for.
var passedOn = []string{"EAP", "PskMismatch", "SaePasswordMismatch"}

// followStock mirrors what the stock supplicant says. Ok is false if its bus has gone.
func (f *front) followStock(signal *dbus.Signal, ok bool) {
	if !ok || ownerChanged(signal) {
		f.stock.drop()
		for _, l := range f.links {
			if l.stockPath != "" {
				l.stockPath = ""
				f.setState(l, disconnected)
			}
		}
		return
	}
	for _, l := range f.links {
		if signal.Path != l.stockPath {
			continue
		}
		var (
			name    string
			changed properties
			gone    []string
		)
		switch member, _ := strings.CutPrefix(signal.Name, ifInterface+"."); {
		case slices.Contains(passedOn, member):
			_ = f.conn.Emit(l.path, signal.Name, signal.Body...)
		case member == "org.freedesktop.DBus.Properties.PropertiesChanged" && dbus.Store(signal.Body, &name, &changed, &gone) == nil && name == ifInterface:
			if reason, ok := changed["DisconnectReason"].Value().(int32); ok {
				l.DisconnectReason = reason
			}
			if state := value[string](changed, "State"); state != "" {
				f.setState(l, state)
			}
			if _, moved := changed["CurrentBSS"]; moved {
				f.readKnown(l)
			}
		}
	}
}
