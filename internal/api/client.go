package api

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/godbus/dbus/v5"

	"akasup.org/akasup/internal/api/bus"
	"akasup.org/akasup/internal/base/logline"
)

// State is all that the daemon shows.
type State struct {
	Root     Root
	Card     Card
	Links    []Link    // by name
	Networks []Network // by name
}

// Link returns the link of an interface.
func (s State) Link(name string) (Link, bool) {
	i := slices.IndexFunc(s.Links, func(l Link) bool { return l.Interface == name })
	if i < 0 {
		return Link{}, false
	}
	return s.Links[i], true
}

// A Client follows the daemon's state, and calls its methods.
type Client struct {
	State

	conn    *bus.Conn
	owner   string
	since   dbus.Sequence // signals up to this one are older than objects
	objects map[dbus.ObjectPath]map[string]map[string]dbus.Variant
}

// ErrNoDaemon means that the daemon cannot be reached.
var ErrNoDaemon = errors.New("akasupd is not running")

// Dial reads the daemon's state. With start, the bus may start the daemon for that.
func Dial(ctx context.Context, start bool) (*Client, error) {
	conn, err := bus.Dial(ctx, bus.SystemAddress())
	if err != nil {
		return nil, fmt.Errorf("%w, or cannot be reached: there is no system bus (%w)", ErrNoDaemon, err)
	}
	c := &Client{conn: conn}
	if err := c.load(ctx, start); err != nil {
		c.Close()
		return nil, fmt.Errorf(`%w (%w): start it with "sudo systemctl start akasupd"`, ErrNoDaemon, err)
	}
	return c, nil
}

func (c *Client) load(ctx context.Context, start bool) error {
	flags := dbus.FlagNoAutoStart
	if start {
		flags = 0
	}
	root, values := c.conn.Object(Name, RootPath), map[string]dbus.Variant{}
	if err := errors.Join(
		c.conn.AddMatchSignal(dbus.WithMatchSender(Name)),
		c.conn.AddMatchSignal(dbus.WithMatchMember("NameOwnerChanged"), dbus.WithMatchArg(0, Name)),
		root.CallWithContext(ctx, "org.freedesktop.DBus.Properties.GetAll", flags, Name).Store(&values),
	); err != nil {
		return err
	}
	call := root.CallWithContext(ctx, "org.freedesktop.DBus.ObjectManager.GetManagedObjects", flags)
	if err := errors.Join(call.Store(&c.objects), c.conn.BusObject().Call("org.freedesktop.DBus.GetNameOwner", 0, Name).Store(&c.owner)); err != nil {
		return err
	}
	c.objects[RootPath], c.since = map[string]map[string]dbus.Variant{Name: values}, call.ResponseSequence
	c.decode()
	return nil
}

// Close ends the connection.
func (c *Client) Close() { _ = c.conn.Close() }

func (c *Client) decode() {
	c.State = State{Links: []Link{}, Networks: []Network{}}
	for _, object := range c.objects {
		bus.Decode(object[Name], &c.Root)
		bus.Decode(object[CardInterface], &c.Card)
		if values, ok := object[LinkInterface]; ok {
			c.Links = append(c.Links, Link{})
			bus.Decode(values, &c.Links[len(c.Links)-1])
		}
		if values, ok := object[NetworkInterface]; ok {
			c.Networks = append(c.Networks, Network{})
			bus.Decode(values, &c.Networks[len(c.Networks)-1])
		}
	}
	slices.SortFunc(c.Links, func(a, b Link) int { return strings.Compare(a.Interface, b.Interface) })
	slices.SortFunc(c.Networks, func(a, b Network) int { return strings.Compare(a.Name, b.Name) })
}

// Network returns the object of a profile. The bus shows a name
// with escapes for what cannot be printed, and either spelling will do.
func (c *Client) Network(name string) (path dbus.ObjectPath, ok bool) {
	for path, object := range c.objects {
		if object[NetworkInterface]["Name"].Value() == logline.Printable(name) {
			return path, true
		}
	}
	return NetworkPath(name), false
}

// Next waits for one change, and brings State up to date with it.
func (c *Client) Next(ctx context.Context) error {
	for {
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case signal, ok := <-c.conn.Signals:
			if !ok || signal.Sender == "org.freedesktop.DBus" && strings.HasSuffix(signal.Name, ".NameOwnerChanged") && signal.Sequence > c.since {
				return fmt.Errorf("%w any more", ErrNoDaemon)
			}
			if signal.Sender == c.owner && signal.Sequence > c.since {
				c.apply(signal)
				return nil
			}
		}
	}
}

// Refresh reads the whole state again, passing over the changes on the way to it.
func (c *Client) Refresh(ctx context.Context) error {
	c.objects = nil
	return c.load(ctx, false)
}

func (c *Client) apply(signal *dbus.Signal) {
	var (
		path       dbus.ObjectPath
		name       string
		names      []string
		changed    map[string]dbus.Variant
		interfaces map[string]map[string]dbus.Variant
	)
	switch member := signal.Name[strings.LastIndexByte(signal.Name, '.')+1:]; {
	case member == "InterfacesAdded" && dbus.Store(signal.Body, &path, &interfaces) == nil:
		c.objects[path] = interfaces
	case member == "InterfacesRemoved" && dbus.Store(signal.Body, &path, &names) == nil:
		delete(c.objects, path)
	case member == "PropertiesChanged" && dbus.Store(signal.Body, &name, &changed, &names) == nil && c.objects[signal.Path][name] != nil:
		maps.Copy(c.objects[signal.Path][name], changed)
	}
	c.decode()
}

// Call calls a method, given with its interface. Polkit may ask the user meanwhile.
func (c *Client) Call(ctx context.Context, path dbus.ObjectPath, method string, args ...any) *dbus.Call {
	return c.conn.Object(Name, path).CallWithContext(ctx, method, dbus.FlagAllowInteractiveAuthorization, args...)
}

// Identifiers returns the whole IMSI and ICCID, for a caller who may see them without being asked.
func (c *Client) Identifiers(ctx context.Context) (imsi, iccid string, err error) {
	err = c.conn.Object(Name, CardPath).CallWithContext(ctx, CardInterface+".GetIdentifiers", 0).Store(&imsi, &iccid)
	return imsi, iccid, err
}
