// Probe tries things from inside a unit's sandbox. Each argument is "+" for what
// must work or "-" for what must not, a kind of attempt, a colon and its target.
package main

import (
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

func closed[T io.Closer](c T, err error) error {
	if err == nil {
		_ = c.Close()
	}
	return err
}

func socket(family, kind int) error {
	_, err := unix.Socket(family, kind, 0)
	return err
}

var attempts = map[string]func(target string) error{
	"read":  func(path string) error { return closed(os.Open(path)) },
	"write": func(path string) error { return closed(os.OpenFile(path, os.O_WRONLY, 0)) },
	"create": func(folder string) error {
		file, err := os.CreateTemp(folder, "probe")
		if err == nil {
			os.Remove(file.Name())
		}
		return closed(file, err)
	},
	"unix": func(path string) error { return closed(net.Dial("unix", path)) },
	"udp": func(address string) error {
		conn, err := net.Dial("udp", address)
		if err == nil {
			defer conn.Close()
			_, err = conn.Write([]byte("probe"))
		}
		return err
	},
	"ip":     func(string) error { return socket(unix.AF_INET, unix.SOCK_DGRAM) },
	"packet": func(string) error { return socket(unix.AF_PACKET, unix.SOCK_RAW) },
	"signal": func(target string) error {
		pid, _ := strconv.Atoi(target)
		return unix.Kill(pid, 0)
	},
	// A file's handle would lead past every mount. The call is allowed if it gets as far as its arguments.
	"handle": func(string) error {
		if _, err := unix.OpenByHandleAt(-1, unix.NewFileHandle(0, nil), 0); errors.Is(err, unix.EPERM) {
			return err
		}
		return nil
	},
}

func main() {
	code := 0
	for _, arg := range os.Args[1:] {
		kind, target, _ := strings.Cut(arg[1:], ":")
		if err := attempts[kind](target); (err == nil) != (arg[0] == '+') {
			fmt.Printf("probe: %s: %v\n", arg, err)
			code = 1
		}
	}
	os.Exit(code)
}
