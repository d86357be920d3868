// Package link follows the system's network interfaces, by rtnetlink.
package link

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"os"

	"github.com/mdlayher/genetlink"
	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// A Link is a network interface at one moment.
type Link struct {
	Index    int
	Name     string
	Address  net.HardwareAddr
	Ethernet bool // it has Ethernet's framing, as Wi-Fi interfaces do too
	Up       bool // it is switched on
	Carrier  bool
	// Plugs counts how often the carrier has come, so that a reader who missed
	// its absence still learns that it was gone.
	Plugs uint32
}

// SameAttachment reports whether a port that was authorised for l is for other too.
func (l Link) SameAttachment(other Link) bool {
	return l.Index == other.Index && l.Carrier == other.Carrier && l.Plugs == other.Plugs && bytes.Equal(l.Address, other.Address)
}

// parse reads an RTM_NEWLINK or RTM_DELLINK message.
func parse(data []byte) (Link, bool) {
	var header unix.IfInfomsg
	n, err := binary.Decode(data, binary.NativeEndian, &header)
	// A bridge tells of its ports in the same messages, under its own family.
	if err != nil || header.Family != unix.AF_UNSPEC {
		return Link{}, false
	}
	l := Link{
		Index:    int(header.Index),
		Ethernet: header.Type == unix.ARPHRD_ETHER,
		Up:       header.Flags&unix.IFF_UP != 0,
		Carrier:  header.Flags&unix.IFF_LOWER_UP != 0,
	}
	attrs, err := netlink.NewAttributeDecoder(data[n:])
	if err != nil {
		return Link{}, false
	}
	for attrs.Next() {
		switch attrs.Type() {
		case unix.IFLA_IFNAME:
			l.Name = attrs.String()
		case unix.IFLA_ADDRESS:
			l.Address = attrs.Bytes()
		case unix.IFLA_WIRELESS: // an event of the old wireless extensions, not a link's state
			return Link{}, false
		}
	}
	return l, attrs.Err() == nil
}

// Request sends one rtnetlink request about a link, and returns the replies.
// Attributes, if not nil, adds the request's attributes.
func Request(kind netlink.HeaderType, flags netlink.HeaderFlags, header unix.IfInfomsg, attributes func(*netlink.AttributeEncoder)) ([]netlink.Message, error) {
	data, err := Encode(header, attributes)
	if err != nil {
		return nil, err
	}
	conn, err := netlink.Dial(unix.NETLINK_ROUTE, nil)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	return conn.Execute(netlink.Message{Header: netlink.Header{Type: kind, Flags: netlink.Request | flags}, Data: data})
}

// Encode returns the body of a link message.
func Encode(header unix.IfInfomsg, attributes func(*netlink.AttributeEncoder)) ([]byte, error) {
	encoder := netlink.NewAttributeEncoder()
	if attributes != nil {
		attributes(encoder)
	}
	attrs, err := encoder.Encode()
	if err != nil {
		return nil, err
	}
	data, err := binary.Append(nil, binary.NativeEndian, header)
	return append(data, attrs...), err
}

// SetUp switches an interface on.
func SetUp(index int) error {
	_, err := Request(unix.RTM_SETLINK, netlink.Acknowledge, unix.IfInfomsg{Index: int32(index), Flags: unix.IFF_UP, Change: unix.IFF_UP}, nil)
	return err
}

// IsWireless asks nl80211 whether an interface is one of its own.
func IsWireless(index int) (bool, error) {
	conn, err := genetlink.Dial(nil)
	if err != nil {
		return false, err
	}
	defer conn.Close()
	family, err := conn.GetFamily(unix.NL80211_GENL_NAME)
	if errors.Is(err, os.ErrNotExist) {
		return false, nil // the kernel has no Wi-Fi at all
	} else if err != nil {
		return false, err
	}

	encoder := netlink.NewAttributeEncoder()
	encoder.Uint32(unix.NL80211_ATTR_IFINDEX, uint32(index))
	data, err := encoder.Encode()
	if err != nil {
		return false, err
	}
	request := genetlink.Message{Header: genetlink.Header{Command: unix.NL80211_CMD_GET_INTERFACE}, Data: data}
	switch _, err := conn.Execute(request, family.ID, netlink.Request); {
	case errors.Is(err, unix.ENODEV):
		return false, nil
	case err != nil:
		return false, fmt.Errorf("asking nl80211: %w", err)
	}
	return true, nil
}
