// Package networkmanager serves the part of wpa_supplicant's D-Bus API that
// NetworkManager uses. A SIM profile goes to the daemon, and any other to the
// stock wpa_supplicant, which runs on a bus of its own. It only translates.
package networkmanager

import (
	"context"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/godbus/dbus/v5"

	"akasup.org/akasup/internal/api/bus"
	"akasup.org/akasup/internal/base/redial"
	"akasup.org/akasup/internal/daemon"
	"akasup.org/akasup/internal/daemon/config"
)

// The names of the API.
const (
	Name                        = "fi.w1.wpa_supplicant1"
	ifInterface                 = Name + ".Interface"
	ifBSS                       = Name + ".BSS"
	rootPath    dbus.ObjectPath = "/fi/w1/wpa_supplicant1"
)

// A front is the API's state, which outlasts a restart of the bus. One goroutine
// has it, and so NetworkManager's calls take effect in the order that it made them.
type front struct {
	ctx    context.Context
	daemon *daemon.Daemon
	store  *config.Store
	log    *slog.Logger
	conn   *bus.Conn
	stock  stock
	later  chan func()     // for that goroutine to do
	roots  map[string]bool // whether each caller is root

	rootInterface, linkInterface *bus.Interface
	root                         rootProperties
	links                        map[string]*link
	abilities                    map[string]properties // of each radio, as the stock supplicant sees them
	serial                       int                   // no object path is used twice

	managed          []string // the interfaces that NetworkManager runs
	settled          bool     // it has said which, or has had its time to
	asking, askAgain bool
}

type properties = map[string]dbus.Variant

// Serve keeps the API on the system bus until ctx ends. It calls tried after each attempt to get there.
func Serve(ctx context.Context, d *daemon.Daemon, store *config.Store, log *slog.Logger, tried func()) {
	f := &front{
		ctx: ctx, daemon: d, store: store, log: log, later: make(chan func()),
		links: map[string]*link{}, abilities: map[string]properties{},
	}
	f.rootInterface, f.linkInterface = f.describeRoot(), f.describeLink()
	address, said := bus.SystemAddress(), ""
	redial.Loop(ctx, bus.Socket(address), func() bool {
		err := f.open(address)
		if tried(); err != nil {
			if err.Error() != said && ctx.Err() == nil {
				said = err.Error()
				log.Error("NetworkManager cannot be served: " + said)
			}
			return false
		}
		said = ""
		log.Info("serving NetworkManager")
		f.run()
		return true
	})
}

func (f *front) open(address string) (err error) {
	if f.conn, err = bus.Dial(f.ctx, address); err != nil {
		return err
	}
	f.roots = map[string]bool{}
	// NetworkManager asks what we can do just once, as soon as we have the name.
	f.readRoot()
	f.publish()
	if err = f.watchManager(); err == nil {
		err = f.conn.Own(Name)
	}
	if err != nil {
		_ = f.conn.Close()
	}
	return err
}

func (f *front) run() {
	absent := time.After(managerGrace)
	f.readManaged()
	for {
		status, changed := f.daemon.Status.Load()
		for _, l := range f.links {
			f.followDaemon(l, status)
		}
		f.publish()

		select {
		case <-f.conn.Context().Done():
			return
		case call := <-f.conn.Calls:
			f.dispatch(call)
		case signal := <-f.conn.Signals:
			// Only a reason to ask, so it does not matter who sent it.
			if signal != nil && signal.Name != "org.freedesktop.DBus.NameAcquired" {
				f.readManaged()
			}
		case <-absent:
			f.settled = true
			f.readManaged()
		case signal, ok := <-f.stock.signals():
			f.followStock(signal, ok)
		case do := <-f.later:
			do()
		case <-changed:
		}
	}
}

// do has something done on the front's goroutine.
func (f *front) do(something func()) {
	select {
	case f.later <- something:
	case <-f.ctx.Done():
	}
}

func (f *front) dispatch(call *dbus.Message) {
	// The package wpasupplicant's bus policy lets the group netdev in too.
	sender := bus.Sender(call)
	if _, known := f.roots[sender]; !known {
		if len(f.roots) > 64 {
			clear(f.roots)
		}
		f.roots[sender] = f.conn.IsRoot(sender)
	}
	switch name := bus.InterfaceOf(call); {
	case !f.roots[sender]:
		f.conn.Reply(call, nil, bus.Errorf(bus.ErrAccessDenied, "this API is for NetworkManager, as root; use akasupctl or nmcli"))
	case strings.HasPrefix(name, ifInterface+"."):
		f.conn.Reply(call, nil, bus.Errorf(bus.ErrNotSupported, `Wi-Fi Direct and WPS are not available while akasupd serves `+
			`NetworkManager: "sudo akasupctl networkmanager disable" brings them back`))
	default:
		f.conn.Dispatch(call, nil)
	}
}

func (f *front) publish() {
	f.root.Interfaces = []dbus.ObjectPath{}
	objects := map[dbus.ObjectPath]bus.Object{}
	for _, name := range slices.Sorted(maps.Keys(f.links)) {
		l := f.links[name]
		l.BSSs = []dbus.ObjectPath{}
		for _, seen := range l.seen {
			l.BSSs = append(l.BSSs, seen.path)
			objects[seen.path] = bus.Object{Interface: bssInterface, Properties: seen.properties}
		}
		f.root.Interfaces = append(f.root.Interfaces, l.path)
		objects[l.path] = bus.Object{Interface: f.linkInterface, Properties: l.linkProperties, Data: l}
	}
	objects[rootPath] = bus.Object{Interface: f.rootInterface, Properties: f.root}
	f.conn.Publish(objects)
}

func (f *front) newPath(parent dbus.ObjectPath, kind string) dbus.ObjectPath {
	f.serial++
	return dbus.ObjectPath(fmt.Sprintf("%s/%s/%d", parent, kind, f.serial))
}

// value returns an entry of a dictionary, or zero if it is absent or of another type.
func value[T any](dictionary properties, key string) T {
	v, _ := dictionary[key].Value().(T)
	return v
}
