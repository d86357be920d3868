package rig

import (
	"fmt"
	"strings"
	"testing"
)

// JoinRadios leaves wlan0 to the station, and bridges wlan1 and wlan2 in the namespace ap1, behind one address.
func JoinRadios(t testing.TB) {
	t.Helper()
	Do(t, "ip netns add ap1")
	Do(t, "iw phy phy1 set netns name ap1")
	Do(t, "iw phy phy2 set netns name ap1")
	Do(t, "ip -n ap1 link set lo up")
	Do(t, "ip -n ap1 link add br0 up address 02:00:00:00:09:00 type bridge")
	Do(t, "ip -n ap1 address add %s/24 dev br0", APIP)
}

// A Building is one hostapd with access points 1 and 2, which can so share keys.
type Building struct{ *Process }

// BSSID returns the address of access point n.
func BSSID(n int) string { return fmt.Sprintf("02:00:00:00:%02d:00", n) }

// StartBuilding starts both access points, with 1 near and 2 far. In the settings, {n} stands for the access point's number.
func StartBuilding(t testing.TB, settings ...string) Building {
	t.Helper()
	var files []string
	for n := 1; n <= 2; n++ {
		text := strings.Join(append([]string{apSettings(n), "bridge=br0"}, settings...), "\n")
		files = append(files, Write(t, fmt.Sprint("ap", n), strings.ReplaceAll(text, "{n}", fmt.Sprint(n))))
	}
	b := Building{Start(t, "nice -n -15 ip netns exec ap1 hostapd -d %s", strings.Join(files, " "))}
	b.Expect("AP-ENABLED")
	b.Expect("AP-ENABLED")
	t.Cleanup(b.End)
	b.WalkTo(1)
	return b
}

// WalkTo has the station hear access point n at -30 dBm, and the other at -50.
func (b Building) WalkTo(n int) {
	b.t.Helper()
	b.Power(n, 20)
	b.Power(3-n, 0)
}

// Power sets the dBm of access point n. The virtual radios give a signal of 50 dB less.
func (b Building) Power(n, dBm int) {
	b.t.Helper()
	Do(b.t, "ip netns exec ap1 iw dev wlan%d set txpower fixed %d", n, 100*dBm)
}

// Tell gives access point n a command.
func (b Building) Tell(n int, format string, args ...any) {
	b.t.Helper()
	tell(b.t, n, fmt.Sprintf(format, args...))
}

// Steer has access point n ask a station to move to the other.
func Steer(t testing.TB, n int, station string) {
	t.Helper()
	tell(t, n, fmt.Sprintf("bss_tm_req %s pref=1 abridged=1 neighbor=%s,0x0000,81,%d,7,0301ff", station, BSSID(3-n), channelOf(3-n)))
}
