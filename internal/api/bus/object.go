package bus

import (
	"maps"
	"reflect"
	"slices"

	"github.com/godbus/dbus/v5"
)

const (
	ifProperties     = "org.freedesktop.DBus.Properties"
	ifIntrospectable = "org.freedesktop.DBus.Introspectable"
	ifManager        = "org.freedesktop.DBus.ObjectManager"
)

// An Interface is what objects of one kind can do.
type Interface struct {
	Name    string
	Methods []Method
	// Set, if not nil, takes the writes to properties.
	Set func(call Call, name string, value dbus.Variant) error
}

// A Method is one member of an interface. Its arguments are written "name:type".
type Method struct {
	Name    string
	In, Out []string
	// Handle gets arguments of the right types.
	Handle func(Call) ([]any, error)
	// Slow has Handle run on a goroutine of its own, and so out of order.
	Slow bool
}

// A Call is one call of a method.
type Call struct {
	*dbus.Message
	Path dbus.ObjectPath
	Data any // the object's
}

// An Object has one interface of its own.
type Object struct {
	Interface  *Interface
	Properties any // a struct, whose exported fields they are
	Data       any // for the handlers
}

type properties = map[string]dbus.Variant

type published struct {
	Object
	values properties
}

func valuesOf(structure any) properties {
	values := properties{}
	for field, value := range reflect.ValueOf(structure).Fields() {
		values[field.Name] = dbus.MakeVariant(value.Interface())
	}
	return values
}

// Decode sets those fields of a struct for which values has a property of their name and type.
func Decode(values map[string]dbus.Variant, structure any) {
	for field, value := range reflect.ValueOf(structure).Elem().Fields() {
		if variant, ok := values[field.Name]; ok && variant.Signature() == dbus.SignatureOfType(field.Type) {
			value.SetZero()
			_ = variant.Store(value.Addr().Interface()) // the types agree
		}
	}
}

// Publish makes these the objects that are served, and signals what that changes.
func (c *Conn) Publish(objects map[dbus.ObjectPath]Object) {
	before := c.objects
	c.objects = make(map[dbus.ObjectPath]published, len(objects))
	for path, object := range objects {
		if old := before[path]; reflect.DeepEqual(old.Properties, object.Properties) {
			c.objects[path] = published{object, old.values}
		} else {
			c.objects[path] = published{object, valuesOf(object.Properties)}
		}
	}
	// An error here is a lost connection, which the front hears of anyway.
	emit := func(path dbus.ObjectPath, name string, body ...any) {
		if path != "" {
			_ = c.Emit(path, name, body...)
		}
	}
	for _, path := range slices.Sorted(maps.Keys(c.objects)) {
		now := c.objects[path]
		old, known := before[path]
		if !known {
			emit(c.Manager, ifManager+".InterfacesAdded", path, now.interfaces())
			continue
		}
		changed := maps.Clone(now.values)
		maps.DeleteFunc(changed, func(name string, value dbus.Variant) bool { return reflect.DeepEqual(old.values[name], value) })
		if len(changed) > 0 {
			emit(path, ifProperties+".PropertiesChanged", now.Interface.Name, changed, []string{})
		}
	}
	for path, old := range before {
		if _, ok := objects[path]; !ok {
			emit(c.Manager, ifManager+".InterfacesRemoved", path, []string{old.Interface.Name})
		}
	}
}

func (p published) interfaces() map[string]properties {
	return map[string]properties{p.Interface.Name: p.values}
}
