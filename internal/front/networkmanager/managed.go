package networkmanager

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/godbus/dbus/v5"
)

const (
	manager       = "org.freedesktop.NetworkManager"
	managerDevice = manager + ".Device"
	// managerGrace is how long we join nothing on our own, at boot, for NetworkManager to say what is its own.
	managerGrace = 30 * time.Second
)

// watchManager asks for the signals after which NetworkManager may run other
// interfaces. It creates a wired one with us only for each attempt, so its calls
// alone do not tell us which to keep off.
func (f *front) watchManager() error {
	return errors.Join(
		f.conn.AddMatchSignal(dbus.WithMatchMember("NameOwnerChanged"), dbus.WithMatchArg(0, manager)),
		f.conn.AddMatchSignal(dbus.WithMatchSender(manager), dbus.WithMatchInterface(managerDevice), dbus.WithMatchMember("StateChanged")),
		f.conn.AddMatchSignal(dbus.WithMatchSender(manager), dbus.WithMatchObjectPath("/org/freedesktop/NetworkManager")),
	)
}

// readManaged tells the daemon which interfaces NetworkManager runs. If that does
// not answer, what it said last stands, for it may only be restarting.
func (f *front) readManaged() {
	if f.asking {
		f.askAgain = true
		return
	}
	f.asking, f.askAgain = true, false
	conn := f.conn
	// On a goroutine of its own: NetworkManager may be waiting for us meanwhile.
	go func() {
		ctx, cancel := context.WithTimeout(conn.Context(), 20*time.Second)
		defer cancel()
		var objects map[dbus.ObjectPath]map[string]properties
		_ = conn.Object(manager, "/org/freedesktop").
			CallWithContext(ctx, "org.freedesktop.DBus.ObjectManager.GetManagedObjects", dbus.FlagNoAutoStart).Store(&objects)
		f.do(func() { f.noteManaged(objects) })
	}()
}

func (f *front) noteManaged(objects map[dbus.ObjectPath]map[string]properties) {
	if root := objects["/org/freedesktop/NetworkManager"][manager]; root != nil {
		// It has not taken its devices while it starts, and lets go of them while it sleeps or networking is off.
		const stateAsleep = 10
		asleep := value[uint32](root, "State") <= stateAsleep
		if !value[bool](root, "Startup") {
			if f.settled = true; !asleep {
				f.managed = nil
			}
		}
		for _, object := range objects {
			device := object[managerDevice]
			if name := value[string](device, "Interface"); device != nil && (asleep || value[bool](device, "Managed")) && !slices.Contains(f.managed, name) {
				f.managed = append(slices.Clip(f.managed), name)
			}
		}
	}
	if f.settled {
		_ = f.daemon.Cede(f.ctx, slices.Sorted(slices.Values(f.managed))) // it fails only when the daemon is stopping
	}
	if f.asking = false; f.askAgain {
		f.readManaged()
	}
}
