package imsi_test

import (
	"fmt"
	"testing"

	"akasup.org/akasup/internal/identity/imsi"
)

func TestParseRefuses(t *testing.T) {
	for digits, mncLength := range map[string]int{
		"": 2, "00101": 2, "001010": 3, "0010101234567890": 2, "00101a123": 2, "001010123": 4,
	} {
		if _, err := imsi.Parse(digits, mncLength); err == nil {
			t.Errorf("Parse(%q, %d) succeeded", digits, mncLength)
		}
	}
}

func TestPartsAndMasking(t *testing.T) {
	id, err := imsi.Parse("310410123456789", 3)
	if err != nil {
		t.Fatal(err)
	}
	got := fmt.Sprintf("%s %s %s %v %#v %s", id.MCC(), id.MNC(), id.MSIN(), id, id, id.Mask("6310410123456789@x"))
	if want := "310 410 123456789 310410********* 310410********* 6310410*********@x"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}
