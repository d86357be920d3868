package userfile

import (
	"strings"
	"testing"
)

// The errors are tested where the keys are: see package config.
func FuzzTOML(f *testing.F) {
	for _, seed := range []string{
		"a = 'x'\n[t]\nb.c = 1\n[[n]]\nl = ['X', 2]\n[[n]]\n\"q r\" = {x = true}\n", "\xff\xfea\x00=\x001\x00", "\ufeffn = [{l = 1}]\r\n", "a = “x”",
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		file, err := ParseTOML("f", data)
		if err == nil {
			file.Version(1)
			file.Hex("a", "hex")
			file.Table("t").Table("b").Int("c", 0, 0, 9)
			for _, table := range file.Tables("n") {
				Choices(table, "l", "x")
			}
			err = file.Err()
		}
		if err != nil && !strings.HasPrefix(err.Error(), "f:") {
			t.Errorf("the error does not name the file: %v", err)
		}
	})
}
