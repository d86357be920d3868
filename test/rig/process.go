package rig

import (
	"bufio"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"akasup.org/akasup/internal/base/watch"
)

// Patience is how long an event may fail to come before the test fails. No
// test that passes waits for it.
var Patience = 45 * time.Second

// Await waits for a channel.
func Await(t testing.TB, c <-chan struct{}, what string) {
	t.Helper()
	select {
	case <-c:
	case <-time.After(Patience):
		t.Fatalf("%s has not come", what)
	}
}

// A Process is a program that runs beside a test. Its output is shown if the test fails.
type Process struct {
	t      testing.TB
	cmd    *exec.Cmd
	output watch.Value[[]string]
	exited chan struct{}

	mu   sync.Mutex
	next int // the first line that Expect has not passed
}

// Start starts a command line that has no quoted words.
func Start(t testing.TB, format string, args ...any) *Process {
	t.Helper()
	words := strings.Fields(fmt.Sprintf(format, args...))
	return StartCommand(t, exec.Command(words[0], words[1:]...))
}

// Feed is Start with some lines on standard input.
func Feed(t testing.TB, input, format string, args ...any) *Process {
	t.Helper()
	words := strings.Fields(fmt.Sprintf(format, args...))
	cmd := exec.Command(words[0], words[1:]...)
	cmd.Stdin = strings.NewReader(input + "\n")
	return StartCommand(t, cmd)
}

// StartCommand is Start for a command that needs more than words.
func StartCommand(t testing.TB, cmd *exec.Cmd) *Process {
	t.Helper()
	p := &Process{t: t, cmd: cmd, exited: make(chan struct{})}
	reader, writer, err := os.Pipe()
	Check(t, err)
	cmd.Stdout, cmd.Stderr = writer, writer
	Check(t, cmd.Start())
	Check(t, writer.Close())

	go func() {
		defer close(p.exited)
		defer reader.Close()
		var lines []string
		for scanner := bufio.NewScanner(reader); scanner.Scan(); {
			lines = append(lines, scanner.Text())
			p.output.Store(lines)
		}
		_ = cmd.Wait() // the exit code is read from ProcessState
	}()
	t.Cleanup(func() {
		p.Kill()
		if lines := p.Lines(); t.Failed() {
			t.Logf("%s:\n%s", cmd.Args, strings.Join(lines[max(len(lines)-150, 0):], "\n"))
		}
	})
	return p
}

// Blame has what goes wrong from now on fail another test: a subtest, for a process that outlives it.
func (p *Process) Blame(t testing.TB) { p.t = t }

// PID returns the process's number.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Lines returns the output so far.
func (p *Process) Lines() []string {
	lines, _ := p.output.Load()
	return lines
}

// Output returns the output so far.
func (p *Process) Output() string { return strings.Join(p.Lines(), "\n") }

// Expect waits for a line that matches pattern, after the line that matched
// last. It returns the pattern's last group, or the match if it has none.
func (p *Process) Expect(pattern string) string {
	p.t.Helper()
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.find(pattern, &p.next)
}

// Peek is Expect, but leaves the lines for the next.
func (p *Process) Peek(pattern string) {
	p.t.Helper()
	p.mu.Lock()
	defer p.mu.Unlock()
	p.find(pattern, new(p.next))
}

func (p *Process) find(pattern string, next *int) string {
	p.t.Helper()
	expression, timeout := regexp.MustCompile(pattern), time.After(Patience)
	for exited := false; ; {
		lines, more := p.output.Load()
		for *next < len(lines) {
			*next++
			if match := expression.FindStringSubmatch(lines[*next-1]); match != nil {
				return match[len(match)-1]
			}
		}
		if exited {
			p.t.Fatalf("%s exited without printing %#q", p.cmd.Args[0], pattern)
		}
		select {
		case <-more:
		case <-p.exited:
			exited = true
		case <-timeout:
			p.t.Fatalf("%s has not printed %#q", p.cmd.Args[0], pattern)
		}
	}
}

// Skip has Expect pass over the output so far.
func (p *Process) Skip() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.next = len(p.Lines())
}

// Wait returns the exit code, once there is one.
func (p *Process) Wait() int {
	p.t.Helper()
	select {
	case <-p.exited:
	case <-time.After(Patience):
		p.t.Fatalf("%s has not exited", p.cmd.Args[0])
	}
	return p.cmd.ProcessState.ExitCode()
}

// Ends waits for an exit code, after a last line that matches pattern.
func (p *Process) Ends(code int, pattern string) {
	p.t.Helper()
	got := p.Wait()
	lines := append([]string{""}, p.Lines()...)
	if last := lines[len(lines)-1]; got != code || !regexp.MustCompile(pattern).MatchString(last) {
		p.t.Fatalf("%s exited %d after %q, want %d after %#q", p.cmd.Args[0], got, last, code, pattern)
	}
}

// Signal sends a signal to a process that is running.
func (p *Process) Signal(signal syscall.Signal) {
	p.t.Helper()
	Check(p.t, p.cmd.Process.Signal(signal))
}

// Stop asks the process to end, and checks that it does so cleanly.
func (p *Process) Stop() {
	p.t.Helper()
	p.Signal(syscall.SIGTERM)
	p.Ends(0, "")
}

// Kill ends the process with no warning.
func (p *Process) Kill() {
	_ = p.cmd.Process.Kill() // it may have exited
	<-p.exited
}

// End asks the process to end, if it is running, and waits for that.
func (p *Process) End() {
	p.t.Helper()
	_ = p.cmd.Process.Signal(syscall.SIGTERM) // it may have exited
	p.Wait()
}
