package config

import (
	"os"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/pelletier/go-toml/v2"

	"akasup.org/akasup/internal/base/setting"
)

func wantKeys(t *testing.T, where string, got []string, want setting.Group) {
	t.Helper()
	if got, want := slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(want.Names())); !slices.Equal(got, want) {
		t.Errorf("%s has\n%q, and the table\n%q", where, got, want)
	}
}

func TestParserReadsTheWholeTable(t *testing.T) {
	for head, want := range map[string]setting.Group{"[card]\n": setting.Card, network: setting.Network(), "[networkmanager]\n": setting.Terms} {
		_, err := load(t, head+"unheard_of = 1")
		if err == nil {
			t.Fatalf("%s takes an unknown key", head)
		}
		_, keys, _ := strings.Cut(err.Error(), "the keys here are ")
		wantKeys(t, head, strings.Split(keys, ", "), want)
	}
}

// TestSetGivesEachKeyItsType passes each key of a network from a command line to the parser.
func TestSetGivesEachKeyItsType(t *testing.T) {
	for _, key := range setting.Network() {
		// It reads as text, hexadecimal, a number and a truth, and as a list.
		text, err := toml.Marshal(map[string]any{key.String(): setting.Network().Find(key.String()).Parse("1")})
		if err != nil {
			t.Fatal(err)
		}
		_, number := key.(setting.Int)
		_, err = parseSaved(text, nil)
		wrongType := regexp.MustCompile(`(?m)^` + key.String() + `: must be (text|true or false|a list|one of|a path)`)
		if err != nil && wrongType.MatchString(err.Error()) || number != strings.HasSuffix(string(text), "= 1\n") {
			t.Errorf("%s: %v", text, err)
		}
	}
}

func TestManualHasTheTable(t *testing.T) {
	for _, page := range []struct{ path, heading, entry, key string }{
		{"docs/settings.md", "\n### ", "(?m)^\\| `[^|]+", "`(\\w+)`"},
		{"man/akasupd.toml.5", "\n.SS ", `(?m)^\.TP\n.*`, `\b([a-z]\w+)`},
	} {
		text, err := os.ReadFile("../../../" + page.path)
		if err != nil {
			t.Fatal(err)
		}
		sections := strings.Split(string(text), page.heading)
		for i, want := range []setting.Group{setting.Card, setting.Network()} {
			var got []string
			for _, entry := range regexp.MustCompile(page.entry).FindAllString(sections[i+1], -1) {
				for _, match := range regexp.MustCompile(page.key).FindAllStringSubmatch(entry, -1) {
					got = append(got, match[1])
				}
			}
			wantKeys(t, page.path, got, want)
			// Both pages give [networkmanager] the keys from a certain one on.
			if i == 1 {
				wantKeys(t, page.path+", for [networkmanager],", got[len(setting.Where):], setting.Terms)
				if !regexp.MustCompile(`from\W+(B )?` + got[len(setting.Where)] + `\W+on`).MatchString(sections[3]) {
					t.Errorf("%s does not begin [networkmanager] at %s", page.path, got[len(setting.Where)])
				}
			}
		}
	}
}

// TestManualHasTheTypes takes each default that is a literal for the key's type.
func TestManualHasTheTypes(t *testing.T) {
	text, err := os.ReadFile("../../../docs/settings.md")
	if err != nil {
		t.Fatal(err)
	}
	rows := regexp.MustCompile("(?m)^\\| `(\\w+)` \\| `([^`]+)` \\|").FindAllStringSubmatch(string(text), -1)
	if len(rows) < 10 {
		t.Fatalf("only %d defaults were found", len(rows))
	}
	for _, row := range rows {
		const wiFi = "name = 'air'\nssid = 'Example'\n"
		plain, _ := parseSaved([]byte(wiFi), nil)
		if spelt, err := parseSaved([]byte(wiFi+row[1]+" = "+row[2]), nil); err != nil || !reflect.DeepEqual(spelt.Profile, plain.Profile) {
			t.Errorf("%s = %s is not the default: %v", row[1], row[2], err)
		}
	}
}
