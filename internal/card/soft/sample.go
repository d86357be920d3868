package soft

import "akasup.org/akasup/internal/identity/imsi"

// Sample returns the lab's default subscriber: an IMSI of the test network
// 001-01, with the published K and OPc of TS 35.208 test set 19.
func Sample() Profile {
	id, _ := imsi.Parse("001010123456789", 2)
	return Profile{
		IMSI: id,
		K:    []byte("\x51\x22\x25\x02\x14\xc3\x3e\x72\x3a\x5d\xd5\x23\xfc\x14\x5f\xc0"),
		OPc:  []byte("\x98\x1d\x46\x4c\x7c\x52\xeb\x6e\x50\x36\x23\x49\x84\xad\x0b\xcf"),
	}
}
