package rig

import (
	"fmt"
	"strings"
	"testing"
)

// The addresses on the guest's virtual air. Each access point has the same one,
// in a network namespace of its own, so that a ping has to cross the air.
const (
	StationIP = "192.0.2.2"
	APIP      = "192.0.2.1"
)

// SplitRadios leaves wlan0 to the station, and moves wlan1 and wlan2 to the namespaces ap1 and ap2.
func SplitRadios(t testing.TB) {
	t.Helper()
	for n := 1; n <= 2; n++ {
		Do(t, "ip netns add ap%d", n)
		Do(t, "iw phy phy%d set netns name ap%[1]d", n)
		Do(t, "ip -n ap%d address add %s/24 dev wlan%[1]d", n, APIP)
		Do(t, "ip -n ap%d link set lo up", n)
	}
}

// An AP is hostapd on one of the two radios.
type AP struct {
	*Process
	n     int
	BSSID string
}

// StartAP starts access point 1 or 2, on channel 1 or 6, with further settings.
func StartAP(t testing.TB, n int, settings ...string) *AP {
	t.Helper()
	base := fmt.Sprintf("interface=wlan%d\nctrl_interface=/run/hostapd\nhw_mode=g\nchannel=%d", n, 5*n-4)
	file := Write(t, fmt.Sprint("ap", n), append([]string{base}, settings...)...)
	// A real one does not share its processor with the station.
	ap := &AP{Start(t, "nice -n -15 ip netns exec ap%d hostapd -K -d %s", n, file), n, fmt.Sprintf("02:00:00:00:%02d:00", n)}
	ap.Expect("AP-ENABLED")
	t.Cleanup(ap.End) // which gives the radio back as it was
	return ap
}

// Interface returns the name of the access point's interface.
func (ap *AP) Interface() string { return fmt.Sprint("wlan", ap.n) }

// Do runs a command in the access point's namespace.
func (ap *AP) Do(format string, args ...any) string {
	ap.t.Helper()
	return Do(ap.t, "ip netns exec ap%d %s", ap.n, fmt.Sprintf(format, args...))
}

// Tell gives hostapd a command.
func (ap *AP) Tell(format string, args ...any) {
	ap.t.Helper()
	command := fmt.Sprintf(format, args...)
	if out := ap.Do("hostapd_cli -i wlan%d %s", ap.n, command); !strings.Contains(out, "OK") {
		ap.t.Fatalf("hostapd answered %q with %s", command, out)
	}
}

// DHCP serves addresses on an interface in the namespace of access point n, from the network of an address.
func DHCP(t testing.TB, n int, name, address string) *Process {
	t.Helper()
	network := address[:strings.LastIndexByte(address, '.')]
	server := Start(t, "ip netns exec ap%d dnsmasq --no-daemon --conf-file=/dev/null --port=0 --no-ping --leasefile-ro --bind-dynamic "+
		"--interface=%s --dhcp-range=%s.100,%[3]s.199 --dhcp-option=3 --dhcp-authoritative", n, name, network)
	server.Expect("IP range")
	return server
}

// Ping has the station ping the access point, until it answers.
func Ping(t testing.TB) {
	t.Helper()
	Do(t, "ip neighbour flush dev wlan0")
	Do(t, "ping -I wlan0 -c 1 -i 0.2 -w 30 %s", APIP)
}
