package passpoint

import (
	"bytes"
	"strings"
	"time"

	"golang.org/x/crypto/cryptobyte"

	"akasup.org/akasup/internal/wifi/rsn"
)

// NoticePrefix begins a WNM Notification Request (9.6.13.29).
var NoticePrefix = []byte{10, 26}

// A Notice is what a hotspot tells a station that has joined it.
type Notice struct {
	Ban   *Ban
	Terms string // the URL of terms and conditions that have to be accepted; "" for none
}

// A Ban is a deauthentication-imminent notice.
type Ban struct {
	WholeNetwork bool // and not just this access point
	For          time.Duration
	URL          string // of the reason; may be ""
}

// ParseNotice reads the body of an action frame. What is malformed or unknown is no notice.
func ParseNotice(body []byte) (n Notice) {
	const typeAlliance, deauthenticationImminent, termsAndConditions = 1, 1, 4
	if len(body) < 4 || !bytes.HasPrefix(body, NoticePrefix) || body[3] != typeAlliance {
		return n
	}
	for element := range rsn.Elements(body[4:]) {
		var (
			s, url      = cryptobyte.String(element[2:]), cryptobyte.String(nil)
			kind, scope uint8
			seconds     uint16
		)
		switch {
		case element[0] != rsn.ElementVendor || !bytes.HasPrefix(s, []byte(alliance)) || !s.Skip(len(alliance)) || !s.ReadUint8(&kind):
		case kind == deauthenticationImminent && s.ReadUint8(&scope) && readNumber(&s, &seconds):
			s.ReadUint8LengthPrefixed(&url) // the ban stands without
			n.Ban = &Ban{scope == 1, time.Duration(seconds) * time.Second, webAddress(url)}
		case kind == termsAndConditions && s.ReadUint8LengthPrefixed(&url):
			n.Terms = webAddress(url)
		}
	}
	return n
}

// webAddress returns a URL if it is a plain one of a web page, and else "". A terminal or a desktop may make a link of it.
func webAddress(url []byte) string {
	text := string(url)
	scheme, rest, _ := strings.Cut(strings.ToLower(text), "://")
	if scheme != "https" && scheme != "http" || rest == "" || strings.ContainsFunc(text, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return ""
	}
	return text
}
