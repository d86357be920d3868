package cli

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"strings"
	"text/tabwriter"

	"golang.org/x/term"

	"akasup.org/akasup/internal/base/logline"
)

// A printer writes for people, or for scripts.
type printer struct {
	out    io.Writer
	json   bool
	colour bool
}

func newPrinter(out *os.File) printer {
	return printer{out: out, colour: term.IsTerminal(int(out.Fd())) && os.Getenv("NO_COLOR") == "" && os.Getenv("TERM") != "dumb"}
}

// printJSON prints value on one line if JSON is wanted, and reports whether it is.
func (p *printer) printJSON(value any) bool {
	if p.json {
		encoder := json.NewEncoder(p.out)
		encoder.SetEscapeHTML(false)
		_ = encoder.Encode(value) // the values are ours, and a closed pipe has nobody to tell
	}
	return p.json
}

// say prints a line for people.
func (p *printer) say(format string, args ...any) { p.sayIn(plain, format, args...) }

// warn is say for what a person must see also where the output is for a script.
func (p *printer) warn(line string) {
	if p.sayIn(wary, "%s", line); p.json {
		fmt.Fprintln(os.Stderr, line)
	}
}

type hue string

const (
	plain hue = ""
	good  hue = "\x1b[32m"
	wary  hue = "\x1b[33m"
	bad   hue = "\x1b[31m"
)

func (p *printer) sayIn(h hue, format string, args ...any) {
	line := logline.Printable(fmt.Sprintf(format, args...))
	if p.colour && h != plain {
		line = string(h) + line + "\x1b[0m"
	}
	if !p.json {
		fmt.Fprintln(p.out, line)
	}
}

// table prints rows in columns. An empty cell is a dash.
func (p *printer) table(rows [][]string) {
	w := tabwriter.NewWriter(p.out, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		for i, cell := range row {
			row[i] = cmp.Or(logline.Printable(cell), "-")
		}
		fmt.Fprintln(w, strings.Join(row, "\t"))
	}
	_ = w.Flush()
}

func yesNo(b bool) string {
	if b {
		return "yes"
	}
	return "no"
}
