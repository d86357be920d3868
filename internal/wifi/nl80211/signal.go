package nl80211

import (
	"cmp"
	"encoding/binary"
	"errors"
	"net"

	"golang.org/x/sys/unix"
)

// Hysteresis is by how many dB the signal has to cross a level.
const Hysteresis = 4

// WatchSignal asks for a SignalWeak or SignalGood event whenever the signal crosses a level.
// Drivers whose firmware filters beacons refuse.
func (r *Radio) WatchSignal(dBm int) error {
	watch := func(levels ...int) error {
		var list []byte
		for _, level := range levels {
			list = binary.NativeEndian.AppendUint32(list, uint32(int32(level)))
		}
		return r.commands.do(unix.NL80211_CMD_SET_CQM, func(e *encoder) {
			e.Nested(unix.NL80211_ATTR_CQM, func(e *encoder) error {
				e.Bytes(unix.NL80211_ATTR_CQM_RSSI_THOLD, list)
				e.Uint32(unix.NL80211_ATTR_CQM_RSSI_HYST, Hysteresis)
				return nil
			})
		})
	}
	err := watch(dBm)
	// brcmfmac takes only a list.
	if errors.Is(err, unix.EOPNOTSUPP) {
		return watch(dBm, dBm+1)
	}
	return err
}

// Signal is the function of that name, for this interface.
func (r *Radio) Signal(ap net.HardwareAddr) (int, error) { return r.commands.signal(ap) }

// Signal returns the dBm at which an interface hears the access point that it has joined.
func Signal(index int, ap net.HardwareAddr) (int, error) {
	s, err := dial(index)
	if err != nil {
		return 0, err
	}
	defer s.close()
	return s.signal(ap)
}

func (s *socket) signal(ap net.HardwareAddr) (int, error) {
	replies, err := s.ask(unix.NL80211_CMD_GET_STATION, 0, func(e *encoder) { e.Bytes(unix.NL80211_ATTR_MAC, ap) })
	for _, reply := range replies {
		info := parse(reply[unix.NL80211_ATTR_STA_INFO])
		// With beacons filtered out, an average moves only as fast as data comes.
		for _, kind := range []uint16{unix.NL80211_STA_INFO_SIGNAL, unix.NL80211_STA_INFO_SIGNAL_AVG} {
			if dBm := int(int8(info.number(kind))); dBm < 0 {
				return dBm, nil
			}
		}
	}
	return 0, cmp.Or(err, errors.New("the driver gives no signal"))
}
