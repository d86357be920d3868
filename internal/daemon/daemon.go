// Package daemon matches network profiles to links and to the card, runs a
// connection wherever both are usable, and tells of what happens.
package daemon

import (
	"context"
	"errors"
	"log/slog"
	"runtime"
	"runtime/debug"
	"sync"
	"time"

	"akasup.org/akasup/internal/base/keylog"
	"akasup.org/akasup/internal/base/secret"
	"akasup.org/akasup/internal/base/watch"
	"akasup.org/akasup/internal/card"
	"akasup.org/akasup/internal/card/pin"
	"akasup.org/akasup/internal/identity"
	"akasup.org/akasup/internal/link"
	"akasup.org/akasup/internal/medium"
	"akasup.org/akasup/internal/netname"
	"akasup.org/akasup/internal/policy"
	"akasup.org/akasup/internal/wifi"
)

// A Profile is one network to sign on to.
type Profile struct {
	Name            string
	Interface       string // on Wi-Fi, "" for any station interface
	WiFi            medium.WiFi
	Policy          policy.Policy
	NetworkName     *netname.Name // nil for the name that suits the interface
	Identity        identity.Settings
	FullOnly        bool // no fast re-authentication
	KeepWithoutCard bool // to pull the card ends nothing until the next authentication
}

// Wireless reports whether the profile is for Wi-Fi.
func (p Profile) Wireless() bool { return p.WiFi.SSID != "" }

// Config is all that the daemon is told.
type Config struct {
	Card     CardSettings
	Profiles []Profile
	Only     string // serve just this interface, with the defaults if no profile is for it
	StateDir string
	Ceded    bool        // join nothing on our own until Cede has said where NetworkManager is
	Once     bool        // stop after the first outcome
	KeyLog   *keylog.Log // may be nil
	Log      *slog.Logger
}

// ErrNotAuthenticated is Run's result when the one outcome of Config.Once is a
// failure. The log's last line says why.
var ErrNotAuthenticated = errors.New("not authenticated")

// A Daemon serves profiles. One goroutine hands out the links, and one serves each.
type Daemon struct {
	// Status is where each link stands.
	Status watch.Value[Status]

	config     Config
	log        *slog.Logger
	links      *link.Monitor
	switches   watch.Value[link.Switches]
	keeper     *pin.Keeper
	slot       *card.Slot
	pseudonyms identity.Registry
	channels   wifi.Channels
	stop       context.CancelCauseFunc
	rethink    chan struct{} // wakes the goroutine that hands out the links
	orders     chan order    // for that goroutine
	littered   chan struct{} // wakes the one that sweeps up old keys

	mu       sync.Mutex
	profiles []Profile
	card     CardSettings // without its PIN
	ports    map[string]*port
	wishes   map[string]wish
	epoch    uint32
	ceded    []string
	cedeAll  bool
	first    *report // under Once, the outcome
}

// New returns a daemon that does nothing until it is Run.
func New(config Config) (*Daemon, error) {
	links, err := link.NewMonitor()
	if err != nil {
		return nil, err
	}
	keeper := pin.NewKeeper(config.StateDir, config.Log)
	keeper.Store(pin.File, config.Card.PIN)
	config.Card.PIN = pin.Stored{}
	return &Daemon{
		orders: make(chan order), wishes: map[string]wish{}, card: config.Card, cedeAll: config.Ceded,
		config: config, log: config.Log, links: links, keeper: keeper, slot: card.New(config.Card.slotConfig(keeper)),
		pseudonyms: identity.OpenRegistry(config.StateDir, config.Log),
		channels:   wifi.OpenChannels(config.StateDir, config.Log),
		rethink:    make(chan struct{}, 1),
		littered:   make(chan struct{}, 1),
		profiles:   config.Profiles, ports: map[string]*port{},
	}, nil
}

// Run serves the profiles until ctx ends.
func (d *Daemon) Run(ctx context.Context) (err error) {
	ctx, d.stop = context.WithCancelCause(ctx)
	defer d.stop(nil)

	var tasks sync.WaitGroup
	tasks.Go(func() {
		err = d.links.Run(ctx)
		d.stop(err)
	})
	tasks.Go(func() { link.FollowSwitches(ctx, &d.switches) })
	tasks.Go(func() { d.slot.Run(ctx) })
	tasks.Go(func() { d.logCards(ctx) })
	tasks.Go(func() { d.assign(ctx) })
	tasks.Go(func() { d.sweep(ctx) })
	tasks.Wait()

	if err != nil || !d.config.Once {
		return err
	}
	return d.concludeOnce()
}

// sweepDelay is how long after its use a copy of a key may still lie in memory.
const sweepDelay = time.Second

// sweep has the garbage collected after keys have been in use. That is when the
// runtime erases them (see secret.Do), and an idle daemon would never collect.
func (d *Daemon) sweep(ctx context.Context) {
	for {
		select {
		case <-d.littered:
		case <-ctx.Done():
			return
		}
		select {
		case <-time.After(sweepDelay):
		case <-ctx.Done():
			return
		}
		runtime.GC() // the first only moves pooled objects aside
		debug.FreeOSMemory()
		d.log.Debug("memory swept", "erased", secret.Erases, "goroutines", runtime.NumGoroutine())
	}
}

// nudge wakes whoever waits on a channel that has room for one, without waiting itself.
func nudge(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
