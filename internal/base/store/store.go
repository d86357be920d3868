// Package store keeps state on disk: small versioned JSON files that only
// their owner can read, and that a crash leaves either old or new.
package store

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"akasup.org/akasup/internal/base/userfile"
)

// A File holds a map. If the disk will not have it, it lives on in memory.
type File[V any] struct {
	// Upgrade reads the entries of an older format, if they are not those of the newest.
	Upgrade func(entries json.RawMessage) (map[string]V, error)

	path    string
	version int
	log     *slog.Logger

	mu      sync.Mutex
	unsaved map[string]*V // changes that are not on disk; nil for a removal
	warned  string        // the last trouble, which is told only once
}

type contents[V any] struct {
	Version int          `json:"version"`
	Entries map[string]V `json:"entries"`
}

// Open returns the file called name in dir, whose newest format is version.
// Nothing is read or written yet.
func Open[V any](dir, name string, version int, log *slog.Logger) *File[V] {
	return &File[V]{path: filepath.Join(dir, name), version: version, log: log, unsaved: map[string]*V{}}
}

// Get returns an entry, or the zero V.
func (f *File[V]) Get(key string) V {
	all, _ := f.All()
	return all[key]
}

// All returns the entries. With an error, those on disk are missing.
func (f *File[V]) All() (map[string]V, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	entries, err := f.read(false)
	if errors.Is(err, errDamaged) {
		err = f.locked(func() (err error) {
			entries, err = f.read(true)
			return err
		})
	}
	if err != nil {
		f.warn(err)
	}
	return entries, err
}

// Set changes an entry, or with a nil value removes it. An error, which has
// been logged, means that the change will not outlive the process.
func (f *File[V]) Set(key string, value *V) error { return f.Change(map[string]*V{key: value}) }

// Change is Set for several entries, all or none.
func (f *File[V]) Change(changes map[string]*V) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	maps.Copy(f.unsaved, changes)
	if err := f.locked(f.save); err != nil {
		f.warn(err)
		return err
	}
	clear(f.unsaved)
	f.warned = ""
	return nil
}

// Remove removes the entries whose keys match. If there are none, nothing is written.
func (f *File[V]) Remove(match func(key string) bool) error {
	all, err := f.All()
	changes := map[string]*V{}
	for key := range all {
		if match(key) {
			changes[key] = nil
		}
	}
	if len(changes) == 0 {
		return err
	}
	return f.Change(changes)
}

// Hold is Change for what need not be on disk before the next change is.
func (f *File[V]) Hold(changes map[string]*V) {
	f.mu.Lock()
	defer f.mu.Unlock()
	maps.Copy(f.unsaved, changes)
}

// Commit is Change for what must not be promised unless it is on disk: after an error, nothing has changed.
func (f *File[V]) Commit(changes map[string]*V) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	maps.Copy(f.unsaved, changes)
	defer clear(f.unsaved)
	return f.locked(f.save)
}

func (f *File[V]) warn(err error) {
	if err.Error() != f.warned {
		f.warned = err.Error()
		f.log.Warn("state is kept in memory only: " + f.warned)
	}
}

// read returns what is on disk, overlaid with what is not. A file that cannot
// be read, or that a newer akasup wrote, is an error and so is left alone. A
// damaged one is set aside if the folder is locked.
func (f *File[V]) read(locked bool) (map[string]V, error) {
	entries, err := f.load()
	if locked && errors.Is(err, errDamaged) {
		err = f.setAside()
	}
	if entries == nil {
		entries = map[string]V{}
	}
	for key, value := range f.unsaved {
		if delete(entries, key); value != nil {
			entries[key] = *value
		}
	}
	return entries, err
}

var errDamaged = errors.New("damaged")

func (f *File[V]) load() (map[string]V, error) {
	data, _, err := userfile.Read(f.path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	// The version is read by itself: nothing else in a newer file need make sense.
	var head struct{ Version int }
	if json.Unmarshal(data, &head) == nil && head.Version > f.version {
		return nil, fmt.Errorf("%s has format %d, and this akasup reads up to %d: upgrade akasup", f.path, head.Version, f.version)
	}
	if head.Version >= 1 && head.Version < f.version && f.Upgrade != nil {
		var old struct{ Entries json.RawMessage }
		if _ = json.Unmarshal(data, &old); old.Entries == nil { // it has just been read as JSON
			return nil, nil
		}
		entries, err := f.Upgrade(old.Entries)
		if err != nil {
			return nil, errDamaged
		}
		return entries, nil
	}
	var c contents[V]
	if json.Unmarshal(data, &c) != nil || c.Version < 1 {
		return nil, errDamaged
	}
	return c.Entries, nil
}

// setAside renames a damaged file, without replacing one that was set aside before.
func (f *File[V]) setAside() error {
	aside := f.path + ".damaged"
	for n := 2; exists(aside); n++ {
		aside = fmt.Sprintf("%s.damaged.%d", f.path, n)
	}
	if err := os.Rename(f.path, aside); err != nil {
		return fmt.Errorf("%s is damaged, and cannot be set aside: %w", f.path, err)
	}
	f.log.Warn("a damaged state file was set aside", "file", aside)
	return nil
}

// WasDamaged reports whether entries may have been lost with a file that is still set aside.
func (f *File[V]) WasDamaged() bool { return exists(f.path + ".damaged") }

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

// locked runs do with the folder locked against another akasupd that shares it.
// It gives up on one that holds the lock for long, rather than hold up a link.
func (f *File[V]) locked(do func() error) error {
	dir, err := os.Open(filepath.Dir(f.path))
	if err != nil {
		return err
	}
	defer dir.Close() // which lifts the lock
	for pause := time.Millisecond; ; pause *= 2 {
		err := unix.Flock(int(dir.Fd()), unix.LOCK_EX|unix.LOCK_NB)
		if err == nil {
			return do()
		} else if !errors.Is(err, unix.EWOULDBLOCK) || pause > time.Second {
			return fmt.Errorf("locking %s: %w", dir.Name(), err)
		}
		time.Sleep(pause)
	}
}

func (f *File[V]) save() error {
	entries, err := f.read(true)
	if err != nil {
		return err
	}
	data, err := json.MarshalIndent(contents[V]{f.version, entries}, "", "  ")
	if err != nil {
		return err
	}
	if len(data) >= userfile.MaxSize {
		return fmt.Errorf("%s would grow past %d KiB", f.path, userfile.MaxSize>>10)
	}
	return Replace(f.path, append(data, '\n'), 0o600)
}

// Replace writes a file so that after a crash it is whole, old or new. Writers
// of one path must take turns.
func Replace(path string, data []byte, mode fs.FileMode) error {
	temporary := path + ".new"
	_ = os.Remove(temporary) // a crash may have left it
	file, err := os.OpenFile(temporary, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if err != nil {
		return err
	}
	_, err = file.Write(data)
	// One run as root must not lock the service's own user out of its state.
	if folder := new(unix.Stat_t); os.Geteuid() == 0 && unix.Stat(filepath.Dir(path), folder) == nil {
		_ = file.Chown(int(folder.Uid), int(folder.Gid))
	}
	if err = errors.Join(err, file.Sync(), file.Close()); err == nil {
		err = os.Rename(temporary, path)
	}
	if err != nil {
		_ = os.Remove(temporary)
		return err
	}
	dir, err := os.Open(filepath.Dir(path))
	if err != nil {
		return err
	}
	defer dir.Close()
	return dir.Sync()
}
