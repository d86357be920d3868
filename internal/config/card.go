package config

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"
	"syscall"
	"time"

	"akasup.org/akasup/internal/daemon"
	"akasup.org/akasup/internal/pin"
	"akasup.org/akasup/internal/softcard"
	"akasup.org/akasup/internal/userfile"
	"akasup.org/akasup/internal/usim"
)

// readCard reads the [card] table.
func readCard(t *userfile.Table) daemon.CardSettings {
	var c daemon.CardSettings
	c.Reader, _ = t.String("reader")
	if text, ok := t.String("iccid"); ok {
		if c.ICCID = strings.Join(strings.Fields(text), ""); len(c.ICCID) < 4 || strings.Trim(c.ICCID, "0123456789") != "" {
			t.Errorf("iccid", "must be the number that is printed on the card, or at least its last 4 digits")
		}
	}
	c.MNCLength = int(t.Int("mnc_length", 0, 2, 3))

	if path := t.Path("pin_file"); path != "" {
		var err error
		if c.PIN, err = readPIN(path); err != nil {
			t.Errorf("pin_file", "%v", err)
		}
	}
	if path := t.Path("software"); path != "" {
		switch profile, err := softcard.Load(path); {
		case err != nil:
			t.Errorf("software", "%v", err)
		case t.Has("reader"):
			t.Errorf("software", "takes the place of a reader; remove either this line or reader")
		default:
			c.Software = &profile
		}
	}
	return c
}

func readPIN(path string) (pin.Stored, error) {
	data, info, err := userfile.Read(path)
	defer clear(data)
	if err != nil {
		// The path stays out of the message: it may be the PIN itself, in the wrong place.
		if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
			err = pathErr.Err
		}
		return pin.Stored{}, fmt.Errorf("cannot be read (%w); it names a file that holds the PIN", err)
	}
	if othersCanRead(info) {
		return pin.Stored{}, fmt.Errorf("other users can read %s; run: chmod 600 %[1]s", path)
	}
	text, err := userfile.Text(data)
	defer clear(text)
	if err != nil {
		return pin.Stored{}, fmt.Errorf("%s: %w", path, err)
	}
	digits := bytes.TrimSpace(text)
	if err := usim.CheckPIN(digits); err != nil {
		return pin.Stored{}, fmt.Errorf("%s must hold the PIN and nothing else; %w", path, err)
	}
	return pin.Stored{Digits: bytes.Clone(digits), Edition: info.ModTime().UTC().Format(time.RFC3339Nano)}, nil
}

// othersCanRead allows the daemon's own group, so that root can own the file,
// and root's group, which systemd gives its credentials.
func othersCanRead(info fs.FileInfo) bool {
	stat, ok := info.Sys().(*syscall.Stat_t)
	ourGroup := ok && (stat.Gid == 0 || int(stat.Gid) == os.Getegid())
	return info.Mode()&0o004 != 0 || info.Mode()&0o040 != 0 && !ourGroup
}
