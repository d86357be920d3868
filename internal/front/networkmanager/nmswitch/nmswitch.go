// Package nmswitch moves NetworkManager from the stock wpa_supplicant to akasupd, and back.
//
// The switch is one file: the bus policy that lets akasupd take wpa_supplicant's
// name. The units that the package ships have conditions on it, so there is no
// state in between that a crash or a reboot could leave behind.
package nmswitch

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"

	"akasup.org/akasup/internal/base/store"
)

// File is the switch.
const File = "/etc/dbus-1/system.d/akasup-networkmanager.conf"

const policy = `<!DOCTYPE busconfig PUBLIC "-//freedesktop//DTD D-BUS Bus Configuration 1.0//EN"
 "http://www.freedesktop.org/standards/dbus/1.0/busconfig.dtd">
<!-- Written by "akasupctl networkmanager enable", and removed by "akasupctl networkmanager disable". %s-->
<busconfig>
  <policy user="akasup">
    <allow own="fi.w1.wpa_supplicant1"/>
  </policy>
</busconfig>
`

const ours, stock = "akasupd.service", "wpa_supplicant.service"

// wasIdle is what the file says of a unit that is not to be running after the switch is undone.
func wasIdle(unit string) string { return unit + " was not running before. " }

const changes = `Switching NetworkManager over to akasupd:
  - writing ` + File + `
  - stopping wpa_supplicant.service, which stays off while that file exists
  - starting akasup-handover.service, the same wpa_supplicant for all profiles that have no SIM
  - restarting akasupd.service
Wi-Fi drops for a moment. Until you disable this, these do not work: Wi-Fi Direct, WPS, wpa_cli,
saving an EAP-FAST PAC, and EAP-TLS with a key in a TPM.
`

// On reports whether NetworkManager is to be served.
func On() bool {
	_, err := os.Stat(File)
	return err == nil
}

func run(command string, args ...string) (string, error) {
	out, err := exec.Command(command, args...).CombinedOutput()
	if err != nil {
		err = fmt.Errorf("%s %s: %w: %s", command, strings.Join(args, " "), err, strings.TrimSpace(string(out)))
	}
	return strings.TrimSpace(string(out)), err
}

func systemctl(args ...string) error {
	_, err := run("systemctl", args...)
	return err
}

func callBus(method string, args ...string) (string, error) {
	return run("busctl", append([]string{"call", "org.freedesktop.DBus", "/org/freedesktop/DBus", "org.freedesktop.DBus", method}, args...)...)
}

func reloadBus() error {
	_, err := callBus("ReloadConfig")
	return err
}

func running() bool {
	_, err := os.Stat("/run/systemd/system")
	return err == nil
}

var errNotRoot = errors.New("this changes system services: run it with sudo")

// Enable switches over, or leaves all as it was.
func Enable(out io.Writer) error {
	if On() && serving() == nil {
		fmt.Fprintln(out, "NetworkManager already uses akasupd.")
		return nil
	}
	if err := check(); err != nil {
		return err
	}
	fmt.Fprint(out, changes)
	if own, _ := filepath.Glob("/etc/systemd/system/" + stock + ".d/*.conf"); own != nil {
		fmt.Fprintf(out, "These do not apply to akasup-handover.service, unless you copy them there: %q\n", own)
	}
	if err := switchOver(); err != nil {
		if undoErr := undo(); undoErr != nil {
			return fmt.Errorf("%w; and undoing it failed too: %w", err, undoErr)
		}
		return fmt.Errorf("%w; all is back as it was", err)
	}
	fmt.Fprintln(out, `Done. "sudo akasupctl networkmanager disable" undoes it.`)
	return nil
}

func check() error {
	switch {
	case os.Geteuid() != 0:
		return errNotRoot
	case !running():
		return errors.New("this needs systemd")
	// Or the next boot would have no supplicant at all.
	case systemctl("is-enabled", ours) != nil:
		return errors.New(`akasupd does not start at boot: run "sudo systemctl enable akasupd" first`)
	}
	if _, err := run("akasupd", "--check"); err != nil {
		return err
	}
	for path, debian := range map[string]string{
		"/usr/sbin/NetworkManager": "network-manager", "/sbin/wpa_supplicant": "wpasupplicant", "/usr/bin/dbus-daemon": "dbus-daemon",
	} {
		if _, err := os.Stat(path); err != nil {
			return fmt.Errorf("%s is missing: install the package %s", path, debian)
		}
	}
	return nil
}

// writeFile leaves alone the file of a switch that was cut short, which knows how things were.
func writeFile() error {
	if On() {
		return nil
	}
	var note []byte
	for _, unit := range []string{ours, stock} {
		if systemctl("is-active", unit) != nil {
			note = append(note, wasIdle(unit)...)
		}
	}
	return store.Replace(File, fmt.Appendf(nil, policy, note), 0o644)
}

func switchOver() error {
	holdOn()
	for _, step := range []func() error{
		writeFile,
		func() error { return os.Chmod(File, 0o644) }, // whatever the umask: the bus has to read it
		reloadBus,
		func() error { return systemctl("stop", stock) },
		func() error { return systemctl("start", "akasup-handover.service") },
		func() error { return systemctl("restart", ours) },
		func() error { return systemctl("is-active", "akasup-handover.service") },
	} {
		if err := step(); err != nil {
			return err
		}
	}
	return serving()
}

// holdOn keeps an interrupt, or a remote login that drops with the Wi-Fi, from ending this process halfway.
func holdOn() { signal.Ignore(syscall.SIGINT, syscall.SIGHUP, syscall.SIGPIPE) }

func serving() error {
	pid, err := run("systemctl", "show", "--value", "--property", "MainPID", ours)
	if owner, _ := callBus("GetConnectionUnixProcessID", "s", "fi.w1.wpa_supplicant1"); err != nil || owner != "u "+pid {
		return errors.New(`akasupd has not taken wpa_supplicant's place on the bus: see "journalctl -u akasupd"`)
	}
	return nil
}

// Disable gives NetworkManager the stock wpa_supplicant back.
func Disable(out io.Writer) error {
	switch {
	case !On():
		fmt.Fprintln(out, "NetworkManager does not use akasupd.")
		return nil
	case os.Geteuid() != 0:
		return errNotRoot
	}
	if err := undo(); err != nil {
		return err
	}
	fmt.Fprintln(out, "NetworkManager uses the stock wpa_supplicant again. Its SIM profiles are kept, and will not work.")
	return nil
}

// undo takes every step, whichever fail.
func undo() error {
	holdOn()
	text, _ := os.ReadFile(File)
	if err := os.Remove(File); err != nil && !errors.Is(err, os.ErrNotExist) || !running() {
		return err
	}
	verb := "try-restart"
	if strings.Contains(string(text), wasIdle(ours)) {
		verb = "stop"
	}
	errs := []error{
		systemctl(verb, ours),
		systemctl("stop", "akasup-handover.service", "akasup-handover-bus.service", "akasup-handover.socket"),
		reloadBus(),
	}
	// NetworkManager would not ask for it for up to a minute.
	if !strings.Contains(string(text), wasIdle(stock)) {
		errs = append(errs, systemctl("start", stock))
	}
	return errors.Join(errs...)
}
