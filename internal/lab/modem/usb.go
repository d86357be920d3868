package modem

import (
	"bytes"
	"context"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"sync"
	"unicode/utf16"

	"golang.org/x/sys/unix"
)

func descriptor(text string) []byte {
	b, _ := hex.DecodeString(strings.ReplaceAll(text, " ", "")) // it is one of those below
	return b
}

// USB 2.0 9.6, and MBIM 6. The vendor and product are pid.codes' pair for tests.
var (
	deviceDescriptor = descriptor("12 01 0002 020000 40 0912 0100 0001 010200 01")
	configuration    = descriptor("09 02 4f00 02 01 00 80 fa" +
		"09 04 00 00 01 020e00 00" + "05 24 00 1001" + "05 24 06 00 01" + "0c 24 1b 0001 0010 10 80 0008 00" + "07 05 81 03 4000 05" +
		"09 04 01 00 00 0a0002 00" + "09 04 01 01 02 0a0002 00" + "07 05 82 02 0002 00" + "07 05 02 02 0002 00")
	transferParameters = descriptor("1c00 0100 00400000 0400 0000 0400 0000 00400000 0400 0000 0400 0000") // NCM 6.2.1
	responseAvailable  = descriptor("a1 01 0000 0000 0000")
	usbStrings         = []string{"\u0409", "akalab", "Model modem"}
)

// An urb is the header of a message of USB/IP, as the kernel's documentation has it.
type urb struct {
	Command, Serial, Device, Direction, Endpoint uint32
	Argument                                     int32 // flags, the serial to unlink, or a status
	Length                                       uint32
	_                                            [3]uint32
	Setup                                        [8]byte
}

// A usbDevice turns control transfers into the stream of a modem's port, and back.
type usbDevice struct {
	*io.PipeReader
	kernel *os.File

	mu          sync.Mutex
	responses   [][]byte
	unannounced int
	listening   []uint32 // the serials of transfers that wait at the interrupt endpoint
}

// OnUSB plugs the modem into the kernel's virtual host controller, vhci-hcd, until ctx ends.
func (m *Modem) OnUSB(ctx context.Context) (done <-chan struct{}, err error) {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	defer func() { _ = unix.Close(pair[1]) }() // the kernel keeps its own
	const port, device, highSpeed = 0, 1<<16 | 2, 3
	err = errors.Join(unix.SetNonblock(pair[0], true), os.WriteFile("/sys/devices/platform/vhci_hcd.0/attach", fmt.Appendf(nil, "%d %d %d %d", port, pair[1], device, highSpeed), 0))
	commands, toModem := io.Pipe()
	d := &usbDevice{PipeReader: commands, kernel: os.NewFile(uintptr(pair[0]), "usbip")}
	if err != nil {
		return nil, fmt.Errorf(`%w: run it as root, after "modprobe vhci-hcd"`, errors.Join(err, d.kernel.Close()))
	}
	gone := make(chan struct{})
	context.AfterFunc(ctx, func() { _ = d.kernel.Close() })
	go func() { _ = toModem.CloseWithError(d.serve(toModem)) }()
	go func() {
		defer close(gone)
		_ = m.Serve(d)
	}()
	return gone, nil
}

func (d *usbDevice) serve(toModem io.Writer) error {
	const unlink, out = 2, 0
	for {
		var u urb
		if err := binary.Read(d.kernel, binary.BigEndian, &u); err != nil {
			return err
		}
		var data []byte
		if u.Command != unlink && u.Direction == out {
			data = make([]byte, u.Length)
			if _, err := io.ReadFull(d.kernel, data); err != nil {
				return err
			}
		}
		d.mu.Lock()
		switch {
		case u.Command == unlink:
			d.listening = slices.DeleteFunc(d.listening, func(serial uint32) bool { return serial == uint32(u.Argument) })
			d.complete(urb{Command: 4, Serial: u.Serial, Argument: -int32(unix.ECONNRESET)}, nil)
		case u.Direction == out: // every request and packet is taken
			d.complete(urb{Command: 3, Serial: u.Serial, Length: u.Length}, nil)
		case u.Endpoint == 0:
			d.control(u)
		case u.Endpoint == 1:
			d.listening = append(d.listening, u.Serial)
			d.announce()
		}
		d.mu.Unlock()
		if sendEncapsulated := []byte{0x21, 0}; u.Endpoint == 0 && bytes.HasPrefix(u.Setup[:], sendEncapsulated) {
			if _, err := toModem.Write(data); err != nil {
				return err
			}
		}
	}
}

func (d *usbDevice) control(u urb) {
	var data []byte
	switch request, index := hex.EncodeToString(u.Setup[:2]), int(u.Setup[2]); {
	case request == "8006" && u.Setup[3] == 1:
		data = deviceDescriptor
	case request == "8006" && u.Setup[3] == 2:
		data = configuration
	case request == "8006" && u.Setup[3] == 3 && index < len(usbStrings):
		data, _ = binary.Append([]byte{0, 3}, binary.LittleEndian, utf16.Encode([]rune(usbStrings[index])))
		data[0] = byte(len(data))
	case request == "a180":
		data = transferParameters
	case request == "a101" && len(d.responses) > 0:
		data, d.responses = d.responses[0], d.responses[1:]
	case request != "a101":
		d.complete(urb{Command: 3, Serial: u.Serial, Argument: -int32(unix.EPIPE)}, nil)
		return
	}
	data = data[:min(len(data), int(u.Length))]
	d.complete(urb{Command: 3, Serial: u.Serial, Length: uint32(len(data))}, data)
}

func (d *usbDevice) announce() {
	for ; d.unannounced > 0 && len(d.listening) > 0; d.unannounced, d.listening = d.unannounced-1, d.listening[1:] {
		d.complete(urb{Command: 3, Serial: d.listening[0], Length: uint32(len(responseAvailable))}, responseAvailable)
	}
}

func (d *usbDevice) complete(u urb, data []byte) {
	header, _ := binary.Append(nil, binary.BigEndian, u) // its size is fixed
	_, _ = d.kernel.Write(append(header, data...))       // the next read fails too
}

// Write takes one of the modem's messages.
func (d *usbDevice) Write(message []byte) (int, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.responses, d.unannounced = append(d.responses, slices.Clone(message)), d.unannounced+1
	d.announce()
	return len(message), nil
}
