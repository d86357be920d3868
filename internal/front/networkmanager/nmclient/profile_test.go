package nmclient

import "testing"

func TestOnlyTheOldWiredProfileIsOutdated(t *testing.T) {
	settings := Settings{
		"connection": {"id": v("eth0 (SIM)"), "type": v(ethernet), "interface-name": v("eth0")},
		"802-1x":     {"eap": v([]string{"sim"})},
	}
	if !profileOf("/1", settings).IsOutdated() {
		t.Error("that of release 0.1.0 is not")
	}
	if MakeOptional(settings); profileOf("/1", settings).IsOutdated() {
		t.Error("a new one is")
	}
	if delete(settings["802-1x"], "optional"); profileOf("/1", settings).IsOutdated() {
		t.Error("one that a person has made to insist on 802.1X is")
	}
}
