package peer

import (
	"fmt"

	"akasup.org/akasup/internal/base/fault"
	"akasup.org/akasup/internal/eap/aka"
)

// notification answers EAP-Request/AKA-Notification (RFC 4187 6.1). Even a
// notice of failure, or one that we do not know, is acknowledged.
func (x *exchange) notification(m aka.Message) ([]byte, error) {
	notice := aka.Notice(m.Number(aka.AtNotification))
	if err := x.checkNotice(m, notice); err != nil {
		return nil, malformed("notification", err)
	}
	acknowledgement := aka.Reply(m.Packet, aka.Notification)
	if !notice.Protected() && notice.Failure() {
		return acknowledgement.Marshal(), x.explain(notice)
	} else if !notice.Protected() { // anyone can have sent it, so it confirms nothing
		return acknowledgement.Marshal(), nil
	}
	// RFC 4187 9.10, 9.11: AT_MAC both ways.
	if !x.keys.Verify(m, nil) {
		return nil, refuse(fault.BadMAC, "notification", "its AT_MAC is wrong: the packet was forged, or changed on the way")
	}
	hidden, err := x.keys.Decrypt(m)
	if err != nil {
		return nil, malformed("notification", err)
	}
	// RFC 4187 9.10, 9.11: K_aut is an old one, so the counter guards against replay.
	if x.outcome.Fast {
		if hidden.Number(aka.AtCounter) != x.counter {
			return nil, refuse(fault.Tampered, "notification", "its AT_COUNTER is not that of this re-authentication: it may be a replay")
		}
		if acknowledgement.Attrs, err = x.keys.Encrypt(x.Rand, aka.Number(aka.AtCounter, x.counter)); err != nil {
			return nil, err
		}
	}
	reply := x.keys.Sign(acknowledgement, nil)
	if notice.Failure() {
		return reply, x.explain(notice)
	}
	// RFC 4187 6.2: it confirms only what both sides asked to have confirmed.
	if notice == aka.Succeeded && x.resultInd {
		x.phase = confirmed
	}
	return reply, nil
}

// checkNotice checks that a protected notice can be verified (RFC 4187 6.1, 9.10). An unprotected
// one may still follow our answer, though 6.1 puts it before: that is how a server refuses it (6.3.2).
func (x *exchange) checkNotice(m aka.Message, notice aka.Notice) error {
	switch {
	case notice.Protected() && x.phase != answered:
		return fmt.Errorf("notification %d before a challenge had succeeded", notice)
	case notice.Protected() && !m.Has(aka.AtMAC):
		return fmt.Errorf("notification %d without AT_MAC", notice)
	}
	return nil
}

// explain returns the error for a notice of failure (RFC 4187 10.19).
func (x *exchange) explain(notice aka.Notice) error {
	how := fmt.Sprintf("notification %d", notice)
	denied := func(why string) error {
		return fault.New(fault.AccessDenied, "the server authenticated us, and then refused access (%s): %s", how, why)
	}
	switch {
	case notice == aka.TemporarilyDenied:
		return denied("the subscriber is barred for the time being; try later, or ask the operator")
	case notice == aka.NotSubscribed:
		return denied("the subscription does not include this service; ask the operator")
	case notice == aka.CertificateExpired && x.Identities.Certificate == nil:
		return fault.New(fault.CertificateExpired, "the server refused our identity (%s): it says that a certificate for "+
			"encrypting the IMSI has expired, and so expects one; put the operator's current one in imsi_certificate", how)
	case notice == aka.CertificateExpired:
		return fault.New(fault.CertificateExpired, "the server refused our identity (%s): it says that the certificate "+
			"for the encrypted IMSI has expired; put the operator's current one in imsi_certificate", how)
	case notice.Protected():
		return denied("it gives no reason; ask the operator")
	}
	return x.refusal(how)
}
