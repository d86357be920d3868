package daemon

import (
	"errors"
	"fmt"
	"log/slog"

	"akasup.org/akasup/internal/base/fault"
	"akasup.org/akasup/internal/eap"
	"akasup.org/akasup/internal/eap/aka"
	"akasup.org/akasup/internal/medium"
	"akasup.org/akasup/internal/peer"
)

// A report is an outcome, and the log of the link that had it.
type report struct {
	log     *slog.Logger
	outcome *peer.Outcome
}

// report tells of an outcome. Under Once it stops the daemon instead, and the
// outcome is told last.
func (d *Daemon) report(r report) {
	d.mu.Lock()
	defer d.mu.Unlock()
	switch {
	case !d.config.Once, r.outcome.Retry == peer.Provisional:
		d.tell(r)
	case d.first == nil:
		d.first = &r
		// Whoever asked for one authentication wants to use the port afterwards.
		d.stop(medium.ErrLeaveOpen)
	default:
		r.outcome.Wipe()
	}
}

func (d *Daemon) concludeOnce() error {
	if d.first == nil {
		return errors.New("not authenticated: stopped before any outcome")
	}
	d.tell(*d.first)
	if d.first.outcome.Err != nil {
		return ErrNotAuthenticated
	}
	return nil
}

func (d *Daemon) tell(r report) {
	o := r.outcome
	defer o.Wipe()
	if o.Err != nil {
		var details []any
		if o.Identity != "" {
			details = []any{"imsi_exposed", o.IMSIExposed}
		}
		if o.Retry == peer.Provisional {
			r.log.Warn("trying again: "+o.Err.Error(), append(details, "code", fault.CodeOf(o.Err))...)
		} else {
			r.log.Error("not authenticated: "+o.Err.Error(), append(details, "code", fault.CodeOf(o.Err))...)
		}
		return
	}
	if !o.Resumed {
		if err := d.config.KeyLog.Add(o.MSK); err != nil {
			r.log.Warn("the key log was not written", "error", err)
		}
	}
	// RFC 9048 3.1.
	if o.NameMismatch && !o.Resumed {
		r.log.Warn(fmt.Sprintf(`network name mismatch: the server says %.64q where %q is expected; `+
			`set network_name if that is right, or name_mismatch = "fail" to refuse it`, o.NetworkName, o.ExpectedName))
	}
	// RFC 9678 6.5.2.
	if o.IMSIExposed && o.Group != aka.NoGroup {
		r.log.Warn(`forward secrecy followed a clear IMSI, which lets a bystander track this card; ` +
			`RFC 9678 asks for identity_privacy = "require"`)
	}
	details := []any{"method", o.Method, "forward_secrecy", o.Group}
	if o.Method == eap.AKAPrime {
		details = append(details, "network_name", o.NetworkName)
	}
	if o.Resumed {
		r.log.Info("authenticated", append(details, "cached_pmk", true)...)
		return
	}
	r.log.Info("authenticated", append(details, "identity", o.Identity, "imsi_exposed", o.IMSIExposed, "fast", o.Fast)...)
}
