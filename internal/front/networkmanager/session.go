package networkmanager

// A session is who has one interface. Never do both supplicants have it.
//
//	               a SIM profile              the card is usable
//	+------+ --------------------> +-----------+ -------------> +--------+
//	| idle |                       | preparing |                | on SIM |
//	+------+ <-------------------- +-----------+                +--------+
//	  |  ^           it is not
//	  |  | the stock supplicant is lost
//	  v  |                           Disconnect leads from each state to idle,
//	+-------------+                  and so does the next profile, at first.
//	| handed over |
//	+-------------+
//
// While it is preparing, NetworkManager waits for the answer to SelectNetwork.
// It stays on SIM while akasupd restarts, so that the connection is back before
// NetworkManager gives up on it.
type session uint8

const (
	idle session = iota
	preparing
	onSIM
	handedOver
)

// An input is something that happens to a session.
type input uint8

const (
	simSelected input = iota
	otherSelected
	disconnectCalled
	cardUsable
	cardUnusable
	pinWanted
	stockLost
)

// An effect is something that the front is to do.
type effect uint8

const (
	prepare      effect = iota // ask akasupd for the card; the answer is an input
	offerPIN                   // the same, whatever the answer
	claim                      // have akasupd connect
	vacate                     // have it let go, and wait for that
	handOver                   // give the interface to the stock supplicant, and answer SelectNetwork
	takeBack                   // from it
	accept                     // SelectNetwork
	refuse                     // SelectNetwork, which is the one way to fail an activation at once and with a reason
	disconnected               // tell NetworkManager so
)

// after returns the session that follows an input, and what is to be done, in order.
func (s session) after(in input) (session, []effect) {
	leave := map[session][]effect{preparing: {refuse}, onSIM: {vacate, disconnected}, handedOver: {takeBack, disconnected}}[s]
	switch {
	case in == simSelected:
		return preparing, append(leave, prepare)
	case in == otherSelected:
		return handedOver, append(leave, handOver)
	case in == disconnectCalled, in == cardUnusable && s == preparing:
		return idle, leave
	case in == cardUsable && s == preparing:
		return onSIM, []effect{claim, accept}
	// A new daemon has never had the profile's PIN, and a card that was unlocked has never been seen to take it.
	case in == pinWanted && s == onSIM:
		return onSIM, []effect{offerPIN}
	case in == stockLost && s == handedOver:
		return idle, []effect{disconnected}
	}
	return s, nil
}
