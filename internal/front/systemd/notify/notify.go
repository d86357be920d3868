// Package notify speaks systemd's protocol for services, sd_notify(3). With no systemd it does nothing.
package notify

import (
	"errors"
	"os"
	"strconv"
	"syscall"

	sd "github.com/coreos/go-systemd/v22/daemon"
	"golang.org/x/sys/unix"
)

// State tells systemd something.
func State(state string) { _, _ = sd.SdNotify(false, state) }

// Inherited returns, once, the files that systemd has passed us (sd_listen_fds(3)). The library's function would link all of TLS.
func Inherited() (files []*os.File) {
	const first = 3
	count, _ := strconv.Atoi(os.Getenv("LISTEN_FDS"))
	if os.Getenv("LISTEN_PID") != strconv.Itoa(os.Getpid()) || os.Unsetenv("LISTEN_FDS") != nil {
		return nil
	}
	for fd := first; fd < first+count; fd++ {
		unix.CloseOnExec(fd)
		files = append(files, os.NewFile(uintptr(fd), "systemd"))
	}
	return files
}

// Keep has systemd hold a socket open across a restart, in place of the one that it held.
func Keep(socket syscall.Conn) error {
	address := os.Getenv("NOTIFY_SOCKET")
	if address == "" {
		return nil
	}
	const name = "\nFDNAME=kept"
	State("FDSTOREREMOVE=1" + name)
	for _, inherited := range Inherited() {
		_ = inherited.Close()
	}

	// The library cannot send a descriptor.
	raw, err := socket.SyscallConn()
	if err != nil {
		return err
	}
	sender, err := unix.Socket(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer func() { _ = unix.Close(sender) }()
	var sent error
	err = raw.Control(func(fd uintptr) {
		sent = unix.Sendmsg(sender, []byte("FDSTORE=1"+name), unix.UnixRights(int(fd)), &unix.SockaddrUnix{Name: address}, 0)
	})
	return errors.Join(err, sent)
}
