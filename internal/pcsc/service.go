package pcsc

import (
	"bytes"
	"cmp"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// socketPath returns where libpcsclite looks for pcscd.
func socketPath() string { return cmp.Or(os.Getenv("PCSCLITE_CSOCK_NAME"), "/run/pcscd/pcscd.comm") }

// serviceStart returns a channel that is closed when pcscd makes its socket or
// the socket's folder. The channel is nil if that cannot be watched.
func serviceStart() (started <-chan struct{}, stop func()) {
	socket := socketPath()
	folder := filepath.Dir(socket)

	fd, err := unix.InotifyInit1(unix.IN_CLOEXEC | unix.IN_NONBLOCK)
	if err != nil {
		return nil, func() {}
	}
	events := os.NewFile(uintptr(fd), "inotify")
	stop = func() { _ = events.Close() }
	if _, err := unix.InotifyAddWatch(fd, filepath.Dir(folder), unix.IN_CREATE); err != nil {
		return nil, stop
	}
	_, _ = unix.InotifyAddWatch(fd, folder, unix.IN_CREATE) // it need not exist yet

	done := make(chan struct{})
	go func() {
		buffer := make([]byte, 1024)
		for {
			n, err := events.Read(buffer)
			if err != nil {
				return
			}
			for _, path := range []string{socket, folder} {
				if bytes.Contains(buffer[:n], []byte(filepath.Base(path)+"\x00")) {
					close(done)
					return
				}
			}
		}
	}()
	return done, stop
}
