package spool

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/essence"
)

var errWrong = errors.New("not a letter")

// letters reads one letter as one packet, a millisecond after the last.
type letters struct {
	r  io.Reader
	at time.Duration
}

func parseLetters(r io.Reader) essence.Reader { return &letters{r: r} }

func (l *letters) Next(dst []byte) (essence.Packet, error) {
	dst = append(dst, 0)
	_, err := io.ReadFull(l.r, dst)
	if l.at += time.Millisecond; err == nil && dst[0] < 'a' {
		err = errWrong
	}
	return essence.Packet{Payload: dst, At: l.at}, err
}

func (l *letters) Resume() bool { return true }

// drain returns what a Player has ready, with a full stop for the end of a stream and a ! for any other error.
func drain(p *Player) (text string) {
	for {
		switch packet, err := p.Next(); {
		case errors.Is(err, io.EOF):
			text += "."
		case err != nil:
			text += "!"
		case packet == nil:
			return text
		default:
			text += string(packet.Payload)
		}
	}
}

func TestPlayerKeepsOrderAndEnds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		path, want := filepath.Join(t.TempDir(), "in"), strings.Repeat("abcdefg", 700) // several times what it reads ahead
		check(os.WriteFile(path, []byte(want), 0o600))
		onRead := make(chan struct{}, len(want))
		p := PlayFile(path, false, parseLetters, func() { onRead <- struct{}{} })
		defer p.Close()
		var got string
		for !strings.HasSuffix(got, ".") {
			<-onRead
			got += drain(p)
		}
		if got != want+"." || p.Err() != nil {
			t.Errorf("played %q, error %v", got, p.Err())
		}
	})
}

func TestAFileIsWaitedForAndNeverPlayedTwice(t *testing.T) {
	for _, loop := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			path := filepath.Join(t.TempDir(), "in")
			p := PlayFile(path, loop, parseLetters, func() {})
			defer p.Close()
			time.Sleep(checkInterval / 2)
			expect := func(content, want string, cause error) {
				t.Helper()
				if content != "" {
					check(os.WriteFile(path, []byte(content), 0o600))
				}
				time.Sleep(5 * checkInterval)
				if got := drain(p); got != want || !errors.Is(p.Err(), cause) {
					t.Errorf("loop %v: %q played as %q, with the error %v", loop, content, got, p.Err())
				}
			}
			expect("", "!", fs.ErrNotExist)
			expect("0", "!", errWrong)
			expect("ab0", "ab!", errWrong)
			if loop {
				expect("abc0", "abc!", errWrong)
			} else {
				expect("abc0", "", errWrong)
			}
		})
	}
}
