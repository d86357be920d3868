package networkmanager

import (
	"context"
	"slices"
	"time"

	"github.com/godbus/dbus/v5"

	"akasup.org/akasup/internal/api/bus"
	"akasup.org/akasup/internal/base/fault"
	"akasup.org/akasup/internal/base/logline"
)

type linkProperties struct {
	Ifname, Driver   string
	State            string
	Scanning         bool
	BSSs             []dbus.ObjectPath
	CurrentBSS       dbus.ObjectPath
	DisconnectReason int32
	Capabilities     properties
	ApIsolate        string // NetworkManager sets it only if it is there
}

// The two states that NetworkManager acts on.
const (
	disconnected = "disconnected"
	completed    = "completed"
)

// A link is one interface that NetworkManager has created.
type link struct {
	linkProperties
	path dbus.ObjectPath
	seen []*seenBSS

	// What the stock supplicant will need, if the profile turns out to be for it.
	args, written properties
	blobs         map[string][]byte

	networkPath dbus.ObjectPath
	network     properties // NetworkManager adds one at a time

	// At most one of these is set.
	epoch     uint32          // of the daemon's claim, for a SIM profile
	stockPath dbus.ObjectPath // for any other
}

// writable are the properties that NetworkManager sets.
var writable = []string{"ApIsolate", "ApScan", "BSSExpireAge", "BSSExpireCount", "BridgeIfname", "Dot11RSNAConfigPMKLifetime", "Pmf", "SaePwe"}

func (f *front) describeLink() *bus.Interface {
	method := func(name string, in, out []string, handle func(*link, bus.Call) ([]any, error)) bus.Method {
		return bus.Method{Name: name, In: in, Out: out, Handle: func(call bus.Call) ([]any, error) {
			defer f.publish() // before the reply: NetworkManager may look at State then
			l, _ := call.Data.(*link)
			return handle(l, call)
		}}
	}
	return &bus.Interface{
		Name: ifInterface,
		Methods: []bus.Method{
			method("Scan", []string{"args:a{sv}"}, nil, f.scan),
			method("AddNetwork", []string{"args:a{sv}"}, []string{"path:o"}, f.addNetwork),
			method("SelectNetwork", []string{"path:o"}, nil, f.selectNetwork),
			method("RemoveNetwork", []string{"path:o"}, nil, f.removeNetwork),
			method("Disconnect", nil, nil, func(l *link, _ bus.Call) ([]any, error) {
				f.disconnect(l)
				return nil, nil
			}),
			method("AddBlob", []string{"name:s", "data:ay"}, nil, func(l *link, call bus.Call) ([]any, error) {
				l.blobs[bus.Arg[string](call, 0)] = bus.Arg[[]byte](call, 1)
				return nil, nil
			}),
			method("RemoveBlob", []string{"name:s"}, nil, func(l *link, call bus.Call) ([]any, error) {
				delete(l.blobs, bus.Arg[string](call, 0))
				return nil, nil
			}),
		},
		Set: func(call bus.Call, name string, value dbus.Variant) error {
			if !slices.Contains(writable, name) {
				return bus.Errorf(bus.ErrUnknownProperty, "akasupd has no writable property %s", name)
			}
			l, _ := call.Data.(*link)
			if l.written[name] = value; name == "ApIsolate" {
				l.ApIsolate, _ = value.Value().(string)
			}
			return nil
		},
	}
}

func (f *front) addNetwork(l *link, call bus.Call) ([]any, error) {
	l.forgetNetwork()
	l.network, l.networkPath = bus.Arg[properties](call, 0), f.newPath(l.path, "Networks")
	return []any{l.networkPath}, nil
}

// forgetNetwork drops a profile, with the PIN, passwords and keys that are in it.
func (l *link) forgetNetwork() {
	for key := range l.network {
		clear(value[[]byte](l.network, key))
	}
	for _, blob := range l.blobs {
		clear(blob)
	}
	clear(l.blobs)
	l.network, l.networkPath = nil, ""
}

func (f *front) removeNetwork(l *link, call bus.Call) ([]any, error) {
	if bus.Arg[dbus.ObjectPath](call, 0) == l.networkPath {
		f.disconnect(l)
		l.forgetNetwork()
	}
	return nil, nil
}

// selectNetwork connects. An error from here is the one way to fail an activation at once, and with a reason.
func (f *front) selectNetwork(l *link, call bus.Call) (_ []any, err error) {
	if bus.Arg[dbus.ObjectPath](call, 0) != l.networkPath {
		return nil, bus.Errorf(Name+".NetworkUnknown", "akasupd has no such network")
	}
	if f.disconnect(l); isSIM(l.network) {
		err = f.useSIM(l)
	} else {
		err = f.handOver(l)
	}
	if err != nil {
		f.log.Error("NetworkManager's profile was not activated: "+err.Error(), logline.Subject, l.Ifname, "code", fault.CodeOf(err))
		f.disconnect(l)
		return nil, bus.Errorf(Name+".UnknownError", "%v", err)
	}
	return nil, nil
}

// disconnect leaves an interface with neither supplicant on it.
func (f *front) disconnect(l *link) {
	if l.stockPath != "" {
		f.stock.remove(f.ctx, l.stockPath)
	}
	if l.epoch != 0 {
		if err := f.vacate(l.Ifname); err != nil {
			f.log.Warn("the interface was not let go: "+err.Error(), logline.Subject, l.Ifname)
		}
	}
	l.stockPath, l.epoch, l.State, l.CurrentBSS = "", 0, disconnected, "/"
}

func (f *front) vacate(name string) error {
	ctx, cancel := context.WithTimeout(f.ctx, 4*time.Second) // NetworkManager waits 5
	defer cancel()
	return f.daemon.Vacate(ctx, name)
}

// setState passes a state on. NetworkManager takes a link for lost only when it
// goes from completed to disconnected, so that step is never left out.
func (f *front) setState(l *link, state string) {
	if state == l.State {
		return
	}
	if l.State == completed && l.epoch != 0 {
		l.State, l.CurrentBSS = disconnected, "/"
		f.publish()
	}
	if l.State = state; state == completed {
		f.readKnown(l)
	} else if state == disconnected {
		l.CurrentBSS = "/"
	}
}
