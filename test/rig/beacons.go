package rig

import (
	"errors"
	"net"
	"os"
	"runtime"
	"sync"
	"testing"
	"time"

	"github.com/mdlayher/packet"
	"golang.org/x/sys/unix"

	"akasup.org/akasup/internal/base/hextest"
)

// Beacons has radio 1 stand for access points that hostapd cannot be, on channel 1, until stop is called.
// Their addresses and elements are in hex.
func Beacons(t testing.TB, bssids []string, elements string) (stop func()) {
	t.Helper()
	Do(t, "ip netns exec ap1 iw dev wlan1 interface add mon1 type monitor")
	Do(t, "ip -n ap1 link set mon1 mtu 2304 up")
	Do(t, "ip netns exec ap1 iw dev mon1 set channel 1")
	conn, err := listenIn("ap1", "mon1")
	Check(t, err)
	var frames [][]byte
	for _, bssid := range bssids {
		const radiotap = "0000080000000000"
		frames = append(frames, hextest.Bytes(radiotap+"80000000 ffffffffffff"+bssid+bssid+"0000 0000000000000000 6400 1100"+elements))
	}
	go func() {
		for range time.Tick(10 * time.Millisecond) {
			for _, frame := range frames {
				if _, err := conn.WriteTo(frame, &packet.Addr{HardwareAddr: make([]byte, 6)}); err != nil && !errors.Is(err, unix.ENOBUFS) {
					return
				}
			}
		}
	}()
	stop = sync.OnceFunc(func() {
		_ = conn.Close()
		Do(t, "ip netns exec ap1 iw dev mon1 del")
	})
	t.Cleanup(stop)
	return stop
}

// listenIn opens a packet socket in another network namespace.
func listenIn(namespace, name string) (conn *packet.Conn, err error) {
	file, err := os.Open("/run/netns/" + namespace)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	var thread sync.WaitGroup
	thread.Go(func() {
		runtime.LockOSThread() // and so it ends with the goroutine
		if err = unix.Setns(int(file.Fd()), unix.CLONE_NEWNET); err != nil {
			return
		}
		var link *net.Interface
		if link, err = net.InterfaceByName(name); err == nil {
			conn, err = packet.Listen(link, packet.Raw, 0, nil)
		}
	})
	thread.Wait()
	return conn, err
}
