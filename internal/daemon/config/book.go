package config

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/pelletier/go-toml/v2"

	"akasup.org/akasup/internal/base/store"
	"akasup.org/akasup/internal/base/userfile"
	"akasup.org/akasup/internal/base/watch"
	"akasup.org/akasup/internal/daemon"
)

// An Entry is a profile with the settings that it was read from.
type Entry struct {
	daemon.Profile
	Settings map[string]any
	Saved    bool // it is not from the administrator's file
}

// A Book is all profiles: the administrator's, and then those that were added
// over D-Bus. Those are saved in the state folder, each as the TOML of its table.
type Book struct {
	Entries watch.Value[[]Entry]
	// Changed, if set, is called with the profiles after each change.
	Changed func(context.Context, []daemon.Profile) error

	mu    sync.Mutex
	log   *slog.Logger
	file  *store.File[string]
	admin Settings
}

// Errors of a Book.
var (
	ErrInvalid  = errors.New("invalid settings")
	ErrExists   = errors.New("there is a network of that name already")
	ErrReadOnly = errors.New("this network is in the administrator's file: change it there, and reload")
)

// OpenBook returns the book of some settings and a state folder.
func OpenBook(settings Settings, dir string, log *slog.Logger) *Book {
	const version = 1
	b := &Book{log: log, file: store.Open[string](dir, "networks.json", version, log)}
	_ = b.Reload(context.Background(), settings) // nobody listens yet
	return b
}

// Profiles returns the profiles.
func (b *Book) Profiles() []daemon.Profile {
	entries, _ := b.Entries.Load()
	return profilesOf(entries)
}

// Template returns what a profile of NetworkManager's starts from.
func (b *Book) Template() (daemon.Profile, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.admin.Template, b.admin.Unusable
}

func profilesOf(entries []Entry) (profiles []daemon.Profile) {
	for _, entry := range entries {
		profiles = append(profiles, entry.Profile)
	}
	return profiles
}

// Reload takes in the administrator's file anew. A saved profile that cannot be
// used, beside that file or any more, is passed over and stays on disk.
func (b *Book) Reload(ctx context.Context, settings Settings) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.admin = settings
	if settings.Unusable != nil {
		return b.publishLocked(ctx, nil)
	}
	entries := slices.Clone(settings.Networks)
	saved, _ := b.file.All()
	for _, name := range slices.Sorted(maps.Keys(saved)) {
		if entry, err := parseSaved([]byte(saved[name]), entries); err != nil {
			b.log.Warn("a saved network is not used: "+err.Error(), "network", name)
		} else {
			entries = append(entries, entry)
		}
	}
	return b.publishLocked(ctx, entries)
}

func (b *Book) publishLocked(ctx context.Context, entries []Entry) error {
	b.Entries.Store(entries)
	if b.Changed == nil {
		return nil
	}
	return b.Changed(ctx, profilesOf(entries))
}

func parseSaved(text []byte, others []Entry) (Entry, error) {
	table, err := userfile.ParseTOML("", text)
	if err != nil {
		return Entry{}, err
	}
	entry := readNetwork(table, others)
	entry.Saved = true
	return entry, table.Err()
}

// maxSaved bounds the text of one saved profile.
const maxSaved = 4096

// Save adds a profile, or replaces the one called old. It returns its name.
func (b *Book) Save(ctx context.Context, old string, settings map[string]any) (string, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	others, err := b.withoutLocked(old)
	if err != nil {
		return "", err
	}
	if name, _ := settings["name"].(string); slices.ContainsFunc(others, func(e Entry) bool { return e.Name == name }) {
		return "", ErrExists
	}
	text, err := toml.Marshal(settings)
	if err != nil || len(text) > maxSaved {
		return "", fmt.Errorf("%w: they must be text, numbers, booleans and lists, of %d bytes in all", ErrInvalid, maxSaved)
	}
	entry, err := parseSaved(text, others)
	if err != nil {
		return "", fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	changes := map[string]*string{old: nil}
	changes[entry.Name] = new(string(text))
	if err := b.file.Commit(changes); err != nil {
		return "", fmt.Errorf("the network was not saved: %w", err)
	}
	entries := append(others, entry) //nolint:gocritic // others is our own copy
	slices.SortFunc(entries[len(b.admin.Networks):], func(a, b Entry) int { return strings.Compare(a.Name, b.Name) })
	return entry.Name, b.publishLocked(ctx, entries)
}

// Remove removes a saved profile.
func (b *Book) Remove(ctx context.Context, name string) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	others, err := b.withoutLocked(name)
	if err != nil {
		return err
	}
	if err := b.file.Commit(map[string]*string{name: nil}); err != nil {
		return fmt.Errorf("the network was not removed: %w", err)
	}
	return b.publishLocked(ctx, others)
}

// withoutLocked returns a copy of the entries, less the saved one of a name, if that is not "".
func (b *Book) withoutLocked(name string) ([]Entry, error) {
	entries, _ := b.Entries.Load()
	switch i := slices.IndexFunc(entries, func(e Entry) bool { return e.Name == name }); {
	case b.admin.Unusable != nil:
		return nil, b.admin.Unusable
	case name == "":
		return slices.Clone(entries), nil
	case i < 0:
		return nil, fmt.Errorf("network %q: %w", name, daemon.ErrNotFound)
	case !entries[i].Saved:
		return nil, ErrReadOnly
	default:
		return slices.Delete(slices.Clone(entries), i, i+1), nil
	}
}
