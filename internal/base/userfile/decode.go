package userfile

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/pelletier/go-toml/v2/unstable"
)

// The library's parser has the grammar, and here its expressions are put into tables. Its decoder
// would do that too, but knows no lines, and is a fiftieth of the daemon's memory. FuzzDecode compares the two.

// A date is a date or a time as it was written. No key takes one.
type date string

// An origin is what has made a table. That decides what may add to it (TOML 1.0, "Table").
type origin uint8

const (
	onTheWay origin = iota // to a table in it, so it may still get a header of its own
	header
	arrayHeader
	dottedKey
)

// A branch is a table to which later lines may add.
type branch struct {
	origin   origin
	path     string
	values   map[string]any
	branches map[string]*branch // of an array of tables, the last
}

func newBranch(path string, by origin) *branch {
	return &branch{by, path, map[string]any{}, map[string]*branch{}}
}

type decoder struct {
	text   []byte
	lines  map[string]int // by path
	line   int            // of the last key
	offset uint32         // likewise
}

// decode returns the root table, and the line of each key and table. An error begins with its line's number.
func decode(text []byte) (values map[string]any, lines map[string]int, err error) {
	var parser unstable.Parser
	d, root := decoder{text: text, lines: map[string]int{}, line: 1}, newBranch("", header)
	parser.Reset(text)
	for table := root; err == nil && parser.NextExpression(); {
		if expression := parser.Expression(); expression.Kind == unstable.KeyValue {
			err = d.assign(table, expression)
		} else {
			table, err = d.open(root, expression)
		}
	}
	if bad, ok := errors.AsType[*unstable.ParserError](parser.Error()); ok && err == nil {
		// The highlight is a part of the text, and so ends with the same array.
		at := min(max(cap(text)-cap(bad.Highlight), 0), len(text))
		d.line, err = 1+bytes.Count(text[:at], []byte("\n")), bad
	}
	if err = cmp.Or(err, parser.Error()); err != nil {
		return nil, nil, d.syntaxError(err)
	}
	return root.values, d.lines, nil
}

// syntaxError leaves out the text of the line, which may hold a key.
func (d *decoder) syntaxError(err error) error {
	advice := `write key = "value", with the quotes, under a [table] line`
	if bytes.ContainsAny(bytes.Split(d.text, []byte("\n"))[d.line-1], "“”„‘\u00a0") {
		advice = `the line has curly quotes or a no-break space: retype them plain`
	} else if errors.Is(err, errTwice) {
		advice = "remove one of the two"
	}
	reason, _, _ := strings.Cut(err.Error(), ": ")
	return fmt.Errorf("%d: not valid TOML (%s): %s", d.line, reason, advice)
}

var (
	errTwice    = errors.New("this key or table is already defined")
	errTooLarge = errors.New("the number is too large")
	errTooDeep  = errors.New("the key is too long, or nested too deeply")
)

// maxPath is far more than any key needs. Each has its path noted, so without it a file could fill the memory.
const maxPath = 256

// name returns one part of a key, and notes its line.
func (d *decoder) name(in *branch, key *unstable.Node) (name, path string) {
	d.line, d.offset = d.line+bytes.Count(d.text[d.offset:key.Raw.Offset], []byte("\n")), key.Raw.Offset
	name = string(key.Data)
	path = in.path + "/" + name
	d.lines[path] = cmp.Or(d.lines[path], d.line)
	return name, path
}

// open returns the table of a [header] or a [[header]].
func (d *decoder) open(b *branch, expression *unstable.Node) (*branch, error) {
	for key := expression.Key(); key.Next(); {
		name, path := d.name(b, key.Node())
		next := b.branches[name]
		switch _, taken := b.values[name]; {
		case len(path) > maxPath:
			return nil, errTooDeep
		case key.IsLast() && expression.Kind == unstable.ArrayTable && (!taken || next != nil && next.origin == arrayHeader):
			entries, _ := b.values[name].([]any)
			next = newBranch(path+"/"+strconv.Itoa(len(entries)), arrayHeader)
			b.values[name], d.lines[next.path] = append(entries, next.values), d.line
		case !taken:
			next = newBranch(path, onTheWay)
			b.values[name] = next.values
		case next == nil, key.IsLast() && (next.origin != onTheWay || expression.Kind == unstable.ArrayTable):
			return nil, errTwice
		}
		b.branches[name], b = next, next
	}
	b.origin = cmp.Or(b.origin, header)
	return b, nil
}

// assign adds a key and its value to a table.
func (d *decoder) assign(b *branch, expression *unstable.Node) (err error) {
	for key := expression.Key(); key.Next(); {
		name, path := d.name(b, key.Node())
		next := b.branches[name]
		switch _, taken := b.values[name]; {
		case len(path) > maxPath:
			return errTooDeep
		case !taken && key.IsLast():
			b.values[name], err = d.value(path, expression.Value())
		case !taken:
			next = newBranch(path, dottedKey)
			b.values[name], b.branches[name] = next.values, next
		case key.IsLast() || next == nil || next.origin != dottedKey:
			return errTwice
		}
		b = next
	}
	return err
}

func (d *decoder) value(path string, node *unstable.Node) (value any, err error) {
	if len(path) > maxPath {
		return nil, errTooDeep
	}
	switch text := string(node.Data); node.Kind {
	case unstable.String:
		return text, nil
	case unstable.Bool:
		return text == "true", nil
	case unstable.Integer:
		value, err = strconv.ParseInt(text, 0, 64)
	case unstable.Float:
		// Go has no sign on a NaN.
		if strings.HasSuffix(text, "nan") {
			text = "nan"
		}
		value, err = strconv.ParseFloat(strings.ReplaceAll(text, "_", ""), 64)
	case unstable.Array:
		items := []any{}
		for item := node.Children(); err == nil && item.Next(); items = append(items, value) {
			value, err = d.value(path+"/"+strconv.Itoa(len(items)), item.Node())
		}
		return items, err
	case unstable.InlineTable:
		table := newBranch(path, header)
		for entry := node.Children(); err == nil && entry.Next(); {
			err = d.assign(table, entry.Node())
		}
		return table.values, err
	default:
		return date(text), nil
	}
	// The parser has checked the form. Our error does not quote the number, which may be a key or an IMSI.
	if err != nil {
		return nil, errTooLarge
	}
	return value, nil
}
