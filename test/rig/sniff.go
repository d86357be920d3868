package rig

import (
	"encoding/binary"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// A Sighting is an EAP packet on a wire, with the kernel's time for it.
type Sighting struct {
	At    time.Time
	Index int // of the interface
	EAP   []byte
}

// Sniff returns the EAP packets that any interface receives, from now on.
func Sniff(t testing.TB) <-chan Sighting {
	t.Helper()
	pae := binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, unix.ETH_P_PAE))
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, int(pae))
	Check(t, err)
	Check(t, unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_TIMESTAMPNS_NEW, 1))
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 8<<20) // for a hundred links at once
	sightings := make(chan Sighting, 1<<14)
	go func() { // it ends with the test's namespaces
		for {
			frame, control := make([]byte, 2048), make([]byte, 64)
			n, _, _, from, err := unix.Recvmsg(fd, frame, control, 0)
			link, ok := from.(*unix.SockaddrLinklayer)
			if err != nil || !ok || n < 8 || frame[1] != 0 {
				continue
			}
			stamp := control[unix.CmsgLen(0):]
			at := time.Unix(int64(binary.NativeEndian.Uint64(stamp)), int64(binary.NativeEndian.Uint64(stamp[8:])))
			sightings <- Sighting{at, link.Ifindex, frame[4:n]}
		}
	}()
	return sightings
}
