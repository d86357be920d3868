package link

import (
	"cmp"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"syscall"

	"golang.org/x/sys/unix"
)

// The kernel keeps a link dormant after whoever asked for that has died. So each
// such link has a record, which its process keeps locked, and which does not outlast a boot.
const recordPrefix = "dormant-"

func recordFolder() string { return cmp.Or(os.Getenv("RUNTIME_DIRECTORY"), "/run/akasup") }

// lock takes the kind of lock that a dying process loses before its pipes close. That of flock(2) can outlast them.
func lock(record *os.File) bool {
	return unix.FcntlFlock(record.Fd(), unix.F_SETLK, &unix.Flock_t{Type: unix.F_WRLCK}) == nil
}

// NoteDormant records that we may keep a link dormant, until done is called.
// With no folder for the record, nobody will wake the link if we are killed.
func NoteDormant(index int) (done func()) {
	_ = os.MkdirAll(recordFolder(), 0o755)
	record, err := os.OpenFile(filepath.Join(recordFolder(), recordPrefix+strconv.Itoa(index)), os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return func() {}
	}
	lock(record)
	startGuard()
	return func() {
		os.Remove(record.Name())
		record.Close()
	}
}

// WakeAbandoned gives back to the kernel each link that a dead process has left dormant.
func WakeAbandoned() {
	paths, _ := filepath.Glob(filepath.Join(recordFolder(), recordPrefix+"*"))
	for _, path := range paths {
		record, err := os.OpenFile(path, os.O_RDWR, 0)
		if err != nil {
			continue
		}
		index, err := strconv.Atoi(strings.TrimPrefix(filepath.Base(path), recordPrefix))
		if err == nil && lock(record) {
			_ = SetState(index, false, false) // the interface may be gone
			os.Remove(path)
		}
		record.Close()
	}
}

// WakeFlag is the flag with which this program calls WakeAbandoned, and exits.
const WakeFlag = "wake-links"

// startGuard does what the unit's ExecStopPost does, for a daemon that has no unit.
var startGuard = sync.OnceFunc(func() {
	self, err := os.Executable()
	if err != nil || os.Getenv("RUNTIME_DIRECTORY") != "" {
		return
	}
	// The writing end is never closed, so the guard reads on until this process has died.
	var pipe [2]int
	if unix.Pipe2(pipe[:], unix.O_CLOEXEC) != nil {
		return
	}
	defer func() { _ = unix.Close(pipe[0]) }()
	// After a clean exit there is no record, and nothing to run.
	const script = `exec >/dev/null 2>&1; read -r line; set -- "$1"*; test -e "$1" && exec "$0" --` + WakeFlag
	// os/exec would fork twice, the first time to probe the kernel. If this fails, the next start of the daemon wakes the links.
	_, _ = syscall.ForkExec("/bin/sh", []string{"sh", "-c", script, self, filepath.Join(recordFolder(), recordPrefix)}, &syscall.ProcAttr{
		Env: os.Environ(), Files: []uintptr{uintptr(pipe[0])},
		Sys: &syscall.SysProcAttr{Setsid: true}, // out of reach of the terminal's signals
	})
})
