package rsn

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"

	"akasup.org/akasup/internal/base/secret"
)

// Config describes one association.
type Config struct {
	Suite       Suite
	AP, Station net.HardwareAddr
	Beacon      []byte // the access point's elements
	Request     []byte // ours, as the driver sent them in the association request
	Rand        io.Reader
}

// A Handshake runs the 4-way and group handshakes of one association (12.7.6, 12.7.7).
type Handshake struct {
	config Config
	pmk    secret.Key
	cached bool // the PMK is from an earlier association

	// The 4-way handshake under way. Message 1 has no MIC, so it changes no key.
	snonce  nonce
	anonces []nonce // of the last few that we answered; nil between handshakes

	current   *ptk
	rekeyed   bool   // current is not the first
	counter   uint64 // of the last frame whose MIC verified
	anonce    nonce  // from which current stems
	installed fingerprints
}

// New returns the handshake of an association that has just begun.
func New(config Config) *Handshake { return &Handshake{config: config} }

// SetPMK takes a copy of the key for the next 4-way handshake.
func (h *Handshake) SetPMK(pmk secret.Key, cached bool) {
	secret.Wipe(h.pmk)
	h.pmk, h.cached, h.anonces = slices.Clone(pmk), cached, nil
}

// Keyed reports whether a pairwise key has been handed out.
func (h *Handshake) Keyed() bool { return h.current != nil }

// Wipe overwrites the keys.
func (h *Handshake) Wipe() {
	secret.Wipe(h.pmk)
	h.current.wipe()
}

// A Result is what to do about a frame, in this order: install the group keys,
// send the reply, and install the pairwise key. Any part may be missing.
type Result struct {
	GroupKeys []GroupKey
	Reply     []byte
	Pairwise  secret.Key
}

// Wipe overwrites the keys, once they are installed.
func (r Result) Wipe() {
	secret.Wipe(r.Pairwise)
	for _, key := range r.GroupKeys {
		secret.Wipe(key.Key)
	}
}

// ErrNoPMK means that the access point counts on a PMK that we do not hold, so EAP has to run.
var ErrNoPMK = errors.New("message 1 is for a PMK that we do not hold")

// A FatalError ends the association. After any other, the frame is just dropped.
type FatalError struct {
	Reason uint16 // for the deauthentication (9.4.1.7)
	text   string
}

func (e FatalError) Error() string { return e.text }

const (
	reasonUnspecified     = 1
	reasonElementMismatch = 17
)

// Receive handles a whole EAPOL-Key frame. Plaintext says that it is known to
// have come unencrypted.
func (h *Handshake) Receive(frame []byte, plaintext bool) (Result, error) {
	f, err := parseKeyFrame(frame)
	switch {
	case err != nil:
		return Result{}, err
	case f.info&infoVersion != h.config.Suite.AKM.descriptorVersion():
		return Result{}, fmt.Errorf("descriptor version %d is not that of the AKM", f.info&infoVersion)
	case !f.has(infoAck) || f.info&(infoRequest|infoError) != 0:
		return Result{}, errors.New("it is not from an authenticator")
	// 12.7.2: the counter only rises, and counts once a MIC has verified.
	case h.Keyed() && f.counter <= h.counter:
		return Result{}, errors.New("its replay counter is old")
	// Anyone could use our unwrapping as an oracle.
	case f.has(infoEncrypted) && !f.has(infoMIC):
		return Result{}, errors.New("it has encrypted data and no MIC")
	case f.has(infoPairwise | infoMIC):
		return h.message3(f, plaintext)
	case plaintext && h.Keyed():
		return Result{}, errPlaintext
	case f.has(infoPairwise):
		return h.message1(f)
	}
	return h.groupMessage1(f)
}

var (
	errPlaintext = errors.New("it is unencrypted, and the keys are in")
	errWrongMIC  = errors.New("its MIC is wrong")
)

// maxANonces is how many forged messages 1 may come between the true one and message 3.
const maxANonces = 8

// message1 answers the first message of the 4-way handshake (12.7.6.2).
func (h *Handshake) message1(f keyFrame) (Result, error) {
	c := h.config
	if h.pmk == nil {
		return Result{}, ErrNoPMK
	}
	// After EAP there is only one PMK to mean, and some access points name it wrongly.
	if named := findKDE(f.data, kdePMKID); h.cached && len(named) == 16 && [16]byte(named) != c.Suite.AKM.PMKID(h.pmk, c.AP, c.Station) {
		return Result{}, ErrNoPMK
	}
	// One SNonce for a whole handshake: the access point may act on any of our answers.
	if h.anonces == nil {
		if _, err := io.ReadFull(c.Rand, h.snonce[:]); err != nil {
			return Result{}, fmt.Errorf("no randomness for SNonce: %w", err)
		}
	}
	if !slices.Contains(h.anonces, f.nonce) {
		h.anonces = append(h.anonces[max(len(h.anonces)+1-maxANonces, 0):], f.nonce)
	}

	keys := h.derive(f.nonce)
	defer keys.wipe()
	// 12.7.6.3: the elements of our association request, to the bit.
	reply := keyFrame{
		info: infoPairwise, counter: f.counter, nonce: h.snonce,
		data: slices.Concat(Find(c.Request, ElementRSN), Find(c.Request, ElementRSNX)),
	}
	if h.Keyed() {
		reply.info |= infoSecure
	}
	return Result{Reply: keys.sign(reply)}, nil
}

func (h *Handshake) derive(anonce nonce) *ptk {
	return derivePTK(h.config.Suite, h.pmk, h.config.AP, h.config.Station, anonce, h.snonce)
}

// message3 answers the third message of the 4-way handshake (12.7.6.4).
func (h *Handshake) message3(f keyFrame, plaintext bool) (Result, error) {
	message4 := keyFrame{info: infoPairwise | infoSecure, counter: f.counter}

	// Our message 4 was lost. It is sent again, and no key is installed again:
	// that would reset its packet numbers. An access point that has no key yet
	// can only ask in plaintext, which the MIC and the counter make safe.
	if h.Keyed() && f.nonce == h.anonce && h.current.verify(f) {
		if plaintext && h.rekeyed {
			return Result{}, errPlaintext
		}
		h.counter = f.counter
		return Result{Reply: h.current.sign(message4)}, nil
	}
	switch {
	case plaintext && h.Keyed():
		return Result{}, errPlaintext
	case !slices.Contains(h.anonces, f.nonce):
		return Result{}, errors.New("its ANonce is not that of a message 1")
	case !f.has(infoInstall | infoSecure):
		return Result{}, errors.New("it does not say to install the key")
	}

	keys := h.derive(f.nonce)
	groupKeys, err := h.open(f, keys)
	if err != nil {
		keys.wipe()
		return Result{}, err
	}
	h.current.wipe()
	h.rekeyed, h.current, h.anonce, h.anonces = h.Keyed(), keys, f.nonce, nil
	result := Result{groupKeys, keys.sign(message4), slices.Clone(keys.tk)}
	secret.Wipe(keys.tk)
	return result, nil
}

// groupMessage1 answers a change of the group keys (12.7.7.2).
func (h *Handshake) groupMessage1(f keyFrame) (Result, error) {
	if !h.Keyed() || !f.has(infoMIC) {
		return Result{}, errors.New("it is a group key with no 4-way handshake behind it")
	}
	groupKeys, err := h.open(f, h.current)
	if err != nil {
		return Result{}, err
	}
	return Result{GroupKeys: groupKeys, Reply: h.current.sign(keyFrame{info: infoSecure, counter: f.counter})}, nil
}

// open verifies a frame, and only then unwraps and checks its data. It returns
// the group keys that are new.
func (h *Handshake) open(f keyFrame, keys *ptk) ([]GroupKey, error) {
	if !keys.verify(f) {
		return nil, errWrongMIC
	}
	h.counter = f.counter
	data, ok := unwrap(keys.kek, f.data)
	if !f.has(infoEncrypted) || !ok {
		return nil, FatalError{reasonUnspecified, "the access point sent its group key unwrapped, or wrapped wrongly"}
	}
	defer secret.Wipe(data)

	// 12.7.6.4: a beacon has no protection, so this is where a downgrade shows.
	if beacon := h.config.Beacon; f.has(infoPairwise) &&
		(!sameOffer(Find(data, ElementRSN), Find(beacon, ElementRSN)) || !bytes.Equal(Find(data, ElementRSNX), Find(beacon, ElementRSNX))) {
		return nil, FatalError{reasonElementMismatch, "the access point's true security settings differ from its beacon's: " +
			"someone may be forging beacons to weaken the link"}
	}
	groupKeys, err := h.config.Suite.groupKeys(f, data)
	return h.installed.onlyNew(groupKeys), err
}
