package networkmanager

import (
	"maps"
	"slices"
	"strings"

	"github.com/godbus/dbus/v5"

	"akasup.org/akasup/internal/api/bus"
)

type rootProperties struct {
	Capabilities []string
	EapMethods   []string
	Interfaces   []dbus.ObjectPath
}

// readRoot takes over what the stock supplicant can do, since every profile comes to us.
func (f *front) readRoot() {
	f.root.Capabilities, f.root.EapMethods = []string{"pmf"}, []string{"SIM"}
	var theirs properties
	if err := f.stock.call(f.ctx, rootPath, getAll, Name).Store(&theirs); err != nil {
		f.log.Error("only SIM profiles will work: " + err.Error())
		return
	}
	f.root.Capabilities = slices.DeleteFunc(value[[]string](theirs, "Capabilities"), func(c string) bool { return c == "p2p" })
	f.root.EapMethods = value[[]string](theirs, "EapMethods")
}

func (f *front) describeRoot() *bus.Interface {
	return &bus.Interface{Name: Name, Methods: []bus.Method{
		{Name: "CreateInterface", In: []string{"args:a{sv}"}, Out: []string{"path:o"}, Handle: f.createInterface},
		{Name: "GetInterface", In: []string{"ifname:s"}, Out: []string{"path:o"}, Handle: f.getInterface},
		{Name: "RemoveInterface", In: []string{"path:o"}, Handle: f.removeInterface},
	}}
}

var errUnknownInterface = bus.Errorf(Name+".InterfaceUnknown", "akasupd has no such interface")

func (f *front) createInterface(call bus.Call) ([]any, error) {
	args := bus.Arg[properties](call, 0)
	name := value[string](args, "Ifname")
	if f.links[name] != nil {
		return nil, bus.Errorf(Name+".InterfaceExists", "akasupd already has this interface")
	}
	if _, err := f.daemon.Index(name); err != nil {
		return nil, bus.Errorf(Name+".UnknownError", "%v", err)
	}
	if err := f.vacate(name); err != nil {
		return nil, err
	}
	l := &link{
		path: f.newPath(rootPath, "Interfaces"), args: args, written: properties{}, blobs: map[string][]byte{},
		linkProperties: linkProperties{Ifname: name, Driver: value[string](args, "Driver"), State: disconnected, CurrentBSS: "/", ApIsolate: "0"},
	}
	l.Capabilities = f.abilitiesOf(l)
	f.links[name] = l
	f.readKnown(l)
	f.publish()
	return []any{l.path}, nil
}

// abilitiesOf returns the Capabilities of an interface. NetworkManager goes by
// them for every profile, SAE and hotspots included, so the stock supplicant is
// given a radio for a moment, once, to say what it could do there.
func (f *front) abilitiesOf(l *link) properties {
	if l.wireless() && f.abilities[l.Ifname] == nil {
		var theirs properties
		path, err := f.stock.create(f.ctx, l.args)
		if err == nil {
			err = f.stock.call(f.ctx, path, getAll, ifInterface).Store(&theirs)
			f.stock.remove(f.ctx, path)
		}
		if err != nil {
			f.log.Warn("only SIM profiles may work: "+err.Error(), "interface", l.Ifname)
		}
		f.abilities[l.Ifname] = value[properties](theirs, "Capabilities")
	}
	abilities := properties{
		"KeyMgmt": dbus.MakeVariant([]string{"ieee8021x", "wpa-eap", "wpa-eap-sha256"}), "Modes": dbus.MakeVariant([]string{"infrastructure"}),
		"Scan": dbus.MakeVariant([]string{"active", "passive", "ssid"}), "MaxScanSSID": dbus.MakeVariant(int32(1)),
	}
	maps.Copy(abilities, f.abilities[l.Ifname])
	abilities["Modes"] = dbus.MakeVariant(slices.DeleteFunc(slices.Clone(value[[]string](abilities, "Modes")), func(m string) bool { return m == "p2p" }))
	return abilities
}

func (l *link) wireless() bool { return strings.HasPrefix(l.Driver, "nl80211") || l.Driver == "wext" }

func (f *front) getInterface(call bus.Call) ([]any, error) {
	if l := f.links[bus.Arg[string](call, 0)]; l != nil {
		return []any{l.path}, nil
	}
	return nil, errUnknownInterface
}

func (f *front) removeInterface(call bus.Call) ([]any, error) {
	for name, l := range f.links {
		if l.path == bus.Arg[dbus.ObjectPath](call, 0) {
			f.disconnect(l)
			delete(f.links, name)
			if _, err := f.daemon.Index(name); err != nil {
				delete(f.abilities, name) // the next radio of that name may be another
			}
			_ = f.conn.Emit(rootPath, Name+".InterfaceRemoved", l.path)
			return nil, f.daemon.Release(f.ctx, name)
		}
	}
	return nil, errUnknownInterface
}
