package agent

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net/url"
	"os/exec"
	"strconv"
	"strings"
	"syscall"
)

// A pinentry is one run of the system's program of that name, which speaks GnuPG's Assuan protocol.
type pinentry struct {
	process *exec.Cmd
	in      io.WriteCloser
	out     *bufio.Scanner
}

var errCancelled = errors.New("cancelled")

// startPinentry starts it. The end of ctx closes its dialog.
func startPinentry(ctx context.Context) (*pinentry, error) {
	p := &pinentry{process: exec.CommandContext(ctx, "pinentry")}
	p.process.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	in, inErr := p.process.StdinPipe()
	out, outErr := p.process.StdoutPipe()
	if err := errors.Join(inErr, outErr); err != nil {
		return nil, err
	}
	if err := p.process.Start(); err != nil {
		return nil, err
	}
	p.in, p.out = in, bufio.NewScanner(out)
	if _, err := p.response(); err != nil {
		p.close()
		return nil, err
	}
	return p, nil
}

func (p *pinentry) close() {
	_ = p.in.Close()
	_ = p.process.Process.Kill()
	_ = p.process.Wait()
}

// Text from a card or a network must not end the line, or it could give commands.
var escape = strings.NewReplacer("%", "%25", "\n", "%0A", "\r", "%0D")

// ask sends settings, which are commands and their texts in turn, and then the command that shows the dialog.
func (p *pinentry) ask(show string, settings ...string) (data string, err error) {
	for i := 0; i < len(settings); i += 2 {
		if settings[i+1] == "" {
			continue
		}
		if _, err := p.command(settings[i] + " " + escape.Replace(settings[i+1])); err != nil {
			return "", err
		}
	}
	return p.command(show)
}

func (p *pinentry) command(line string) (string, error) {
	if _, err := io.WriteString(p.in, line+"\n"); err != nil {
		return "", err
	}
	return p.response()
}

func (p *pinentry) response() (string, error) {
	var data strings.Builder
	for p.out.Scan() {
		switch kind, rest, _ := strings.Cut(p.out.Text(), " "); kind {
		case "OK":
			text, err := url.PathUnescape(data.String())
			if err != nil {
				return "", errors.New("pinentry's answer is malformed") // the library's error would quote it
			}
			return text, nil
		case "D":
			data.WriteString(rest)
		case "ERR":
			// The low half of the number is one of libgpg-error's codes.
			const timeout, cancelled, notConfirmed = 62, 99, 114
			number, text, _ := strings.Cut(rest, " ")
			switch code, _ := strconv.Atoi(number); code & 0xffff {
			case timeout, cancelled, notConfirmed:
				return "", errCancelled
			}
			return "", fmt.Errorf("pinentry: %s", text)
		}
	}
	return "", errors.New("pinentry has ended")
}
