package aka

// A Notice is a value of AT_NOTIFICATION.
type Notice uint16

// RFC 4187 10.19.
const (
	FailureAfterAuthentication Notice = 0
	TemporarilyDenied          Notice = 1026
	NotSubscribed              Notice = 1031
	GeneralFailure             Notice = 16384
	Succeeded                  Notice = 32768
)

// CertificateExpired is how carrier Wi-Fi servers say that the IMSI was
// encrypted for a certificate that is out of date. It is in no RFC.
const CertificateExpired Notice = 16385

// Failure reports whether the S bit is clear (RFC 4187 6.1).
func (n Notice) Failure() bool { return n&0x8000 == 0 }

// Protected reports whether the P bit is clear: the notice follows a good
// challenge round, and carries an AT_MAC (RFC 4187 6.1, 9.10).
func (n Notice) Protected() bool { return n&0x4000 == 0 }

// An ErrorCode is a value of AT_CLIENT_ERROR_CODE.
type ErrorCode uint16

// RFC 4187 10.20 and RFC 4186 10.19.
const (
	UnableToProcess    ErrorCode = 0
	UnsupportedVersion ErrorCode = 1
	TooFewChallenges   ErrorCode = 2
)

// PrefersPrime is the D bit of AT_BIDDING: the server would rather have used
// EAP-AKA' (RFC 9048 4).
const PrefersPrime uint16 = 0x8000
