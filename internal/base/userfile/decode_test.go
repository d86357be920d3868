package userfile

import (
	"fmt"
	"math"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/pelletier/go-toml/v2"
)

// comparableValue returns a value with one form for every date, and one for NaN.
func comparableValue(value any, dated *bool) any {
	switch v := value.(type) {
	case map[string]any:
		for key := range v {
			v[key] = comparableValue(v[key], dated)
		}
	case []any:
		for i := range v {
			v[i] = comparableValue(v[i], dated)
		}
	case float64:
		if math.IsNaN(v) {
			return date("NaN")
		}
	case date, time.Time, toml.LocalDate, toml.LocalTime, toml.LocalDateTime:
		*dated = true
		return date("")
	}
	return value
}

func FuzzDecode(f *testing.F) {
	for _, seed := range []string{
		"a = [1, -2_0, +3, 0xfF, 0o17, 0b1, 1e3, -nan, +inf, true, [], {b.c = 'x', b.d = \"\\u00e9\"}]\nd = 2026-01-02T03:04:05Z",
		"a = 9223372036854775808", "a = 1e999", "a = 2026-13-45", "a = 1\na = 2", "a = 1\na.b = 2", "a = {}\na.b = 1", "a = {b = 1, b = 2}", "a = {}\n[a.b]",
		"[a]\n[a]", "[a.b]\n[a]", "[a.b]\n[a]\n[a]", "[a.b]\n[a]\nb = 1", "[a.b.c]\n[a]\nb.d = 1", "a.b = 1\n[a]", "a.b = 1\n[a.c]", "a.b = 1\na = 2",
		"[[a]]\nb = 1\n[a.c]\n[[a.d]]\n[[a]]\n[a.c]", "[[a]]\n[a]", "[a]\n[[a]]", "[a.b]\n[[a]]", "a = []\n[[a]]", "a = [{}]\n[a.b]", "[[a.b]]\n[a]\nb.c = 1",
		"'a/b' = 1\na.b = 2\n'' = 3", "a = 1\nb = ", "a = '''\n",
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		want := map[string]any{}
		wantErr := toml.Unmarshal([]byte(text), &want)
		got, _, err := decode([]byte(text))
		var dated bool
		switch diff := cmp.Diff(comparableValue(want, new(bool)), comparableValue(got, &dated)); {
		case err != nil && strings.Contains(err.Error(), errTooDeep.Error()):
		case err == nil && wantErr != nil && dated: // whatever key has it will refuse it
		case (err == nil) != (wantErr == nil):
			t.Errorf("got %v, and the library %v", err, wantErr)
		case err == nil && diff != "":
			t.Error(diff)
		}
	})
}

func TestSyntaxErrorsNameTheLine(t *testing.T) {
	for rest, want := range map[string]string{
		"a = 2":                                 "3: .*already defined.: remove one",
		"b = [\n1,\n2 3]":                       "5: ",
		"b = [\n{c = 1, c = 2}]":                "4: .*already defined",
		"b = ":                                  "3: ",
		strings.Repeat("b.", 100_000) + "b = 1": "3: .*too deeply",
		"[" + strings.Repeat("b.", 100_000) + "b]":                     "3: .*too deeply",
		"b = " + strings.Repeat("[", 9000) + strings.Repeat("]", 9000): "3: .*too deeply",
	} {
		if _, err := ParseTOML("f", []byte("a = 1\n\n"+rest)); !regexp.MustCompile("^f:" + want).MatchString(fmt.Sprint(err)) {
			t.Errorf("%.30q: got %v, want %s", rest, err, want)
		}
	}
}
