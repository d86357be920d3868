package mbim

import (
	"encoding/binary"
	"slices"
	"unicode/utf16"

	"akasup.org/akasup/internal/usim"
)

// group is the tag of our logical channels. ModemManager and lpac have 1.
const group = 0x414b41

// usimPrefix selects a USIM whose whole identifier is not known.
var usimPrefix = []byte(usim.AIDPrefix)

func command(op operation, code uint32, body ...[]byte) message {
	return message{kind: kindCommand, operation: op, code: code, body: padded(slices.Concat(body...))}
}

// configure names the port to the proxy, which opens it unless it has.
func configure(port string) message {
	const openSeconds = 5
	var text []byte
	for _, unit := range utf16.Encode([]rune(port)) {
		text = binary.LittleEndian.AppendUint16(text, unit)
	}
	return command(opConfigure, set, words(12, uint32(len(text)), openSeconds), text)
}

func portOf(configure fields) string {
	var units []uint16
	for text := configure.data(0); len(text) >= 2; text = text[2:] {
		units = append(units, binary.LittleEndian.Uint16(text))
	}
	return string(utf16.Decode(units))
}

// openChannel selects an application on a new logical channel, and asks for its description.
func openChannel(aid []byte) message {
	const returnFCP = 4
	return command(opOpenChannel, set, words(uint32(len(aid)), 16, returnFCP, group), aid)
}

// wholeGroup stands for all our channels, those of an earlier run too.
const wholeGroup = 0

func closeChannel(channel uint32) message { return command(opCloseChannel, set, words(channel, group)) }

// transmit has the modem put the channel into the class byte, and fetch the response.
func transmit(channel uint32, apdu []byte) message {
	const noSecureMessaging = 0
	return command(opAPDU, set, words(channel, noSecureMessaging, uint32(apdu[0]>>7), uint32(len(apdu)), 20), apdu)
}

// harmless reports whether an APDU only reads a file, or has the USIM answer a challenge. Nothing else goes to a modem.
func harmless(apdu []byte) bool {
	const byID, fromRoot, fromHere, contextGSM, context3G = 0x00, 0x08, 0x09, 0x80, 0x81
	// ISO 7816-3 12.1.3: nothing may follow a short APDU.
	if len(apdu) < 4 || len(apdu) > 5 && (apdu[4] == 0 || len(apdu)-5-int(apdu[4]) != 0 && len(apdu)-5-int(apdu[4]) != 1) {
		return false
	}
	switch class, p1, p2, hasData := apdu[0], apdu[2], apdu[3], len(apdu) > 5; apdu[1] {
	case usim.InsSelect:
		return class == 0 && hasData && (p1 == byID || p1 == fromRoot || p1 == fromHere)
	case usim.InsReadBinary, usim.InsReadRecord, usim.InsGetResponse:
		return class == 0 && !hasData
	case usim.InsStatus: // with another P1, it tells the card that the application starts or ends
		return class == 0x80 && p1 == 0 && !hasData
	case usim.InsAuthenticate:
		return class == 0 && hasData && p1 == 0 && (p2 == contextGSM || p2 == context3G)
	}
	return false
}

// usimOf returns the identifier of the USIM in a list of applications, or nil. The one that the modem uses comes first.
func usimOf(list fields) (aid []byte) {
	const typeUSIM, most = 4, 32
	for i := range int(min(list.word(1), most)) {
		application := fields(list.data(4 + 2*i))
		if its := application.data(1); application.word(0) == typeUSIM && usim.IsAID(its) && (aid == nil || uint32(i) == list.word(2)) {
			aid = its
		}
	}
	return aid
}
