package card

// A turn is a connection whose transactions end only with yield, so that a challenge is answered first.
type turn struct {
	Conn
	held   bool
	prompt bool // they end at once: pcscd ends those of a process that exits, and a modem does not
}

func connect(readers Readers, name string) (*turn, error) {
	conn, err := readers.Connect(name)
	if err != nil {
		return nil, err
	}
	_, isModem := readers.(Modem)
	return &turn{Conn: conn, prompt: isModem}, nil
}

func (t *turn) Begin() (reset bool, err error) {
	if !t.held {
		reset, err = t.Conn.Begin()
		t.held = err == nil
	}
	return reset, err
}

func (t *turn) End() {
	if t.prompt {
		t.yield()
	}
}

func (t *turn) yield() {
	if t.held {
		t.held = false
		t.Conn.End()
	}
}
