package main

import (
	"context"
	"log/slog"
	"os"
	"os/signal"
	"sync"
	"syscall"

	"akasup.org/akasup/internal/daemon"
	"akasup.org/akasup/internal/daemon/config"
	"akasup.org/akasup/internal/front/control"
	"akasup.org/akasup/internal/front/networkmanager"
	"akasup.org/akasup/internal/front/systemd"
)

// A front serves an API on the bus, and calls tried once it has or has not got there.
type front func(ctx context.Context, d *daemon.Daemon, store *config.Store, log *slog.Logger, tried func())

// serve runs the daemon with its fronts and its ties to systemd, until it is told to stop.
func serve(o options, daemonConfig daemon.Config, store *config.Store, log *slog.Logger) error {
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGINT, syscall.SIGTERM)
	defer stop()
	daemonConfig.Ceded = o.servesManager()
	d, err := daemon.New(daemonConfig)
	if err != nil {
		return err
	}
	if o.once {
		return d.Run(ctx)
	}

	store.Changed = d.SetProfiles
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	go func() {
		for range hangups {
			systemd.Reload(ctx, o.config, d, store, log)
		}
	}()
	fronts := []front{control.Serve}
	if daemonConfig.Ceded {
		fronts = append(fronts, networkmanager.Serve)
	}
	var starting sync.WaitGroup
	for _, serve := range fronts {
		starting.Add(1)
		go serve(ctx, d, store, log, sync.OnceFunc(starting.Done))
	}
	go func() {
		starting.Wait()
		systemd.Notify("READY=1")
	}()
	go systemd.ReportStatus(ctx, d)
	go systemd.Watchdog(ctx, d, log)
	defer context.AfterFunc(ctx, func() { systemd.Notify("STOPPING=1") })()
	return d.Run(ctx)
}
