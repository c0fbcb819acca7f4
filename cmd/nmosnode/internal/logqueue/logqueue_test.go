package logqueue

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"
)

func TestAStalledReaderLosesWholeLinesAndIsToldHowMany(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, w := io.Pipe()
		q := New(w)
		q.OnCaughtUp(func(dropped int) { fmt.Fprintln(q, "dropped", dropped) })
		const size, kept = 1024, maxQueued / 1024
		var want strings.Builder
		for i := range kept + 7 {
			line := fmt.Sprintf("%0*d\n", size-1, i)
			fmt.Fprint(q, line)
			if i < kept {
				want.WriteString(line)
			}
			if i == 0 {
				if synctest.Wait(); q.Err() != nil {
					t.Errorf("a write that has just begun: %v", q.Err())
				}
				if time.Sleep(stallTime); !errors.Is(q.Err(), errBlocked) {
					t.Errorf("a write that has stalled: %v", q.Err())
				}
			}
		}
		want.WriteString("dropped 7\n")
		got := make([]byte, want.Len())
		if _, err := io.ReadFull(r, got); err != nil || string(got) != want.String() {
			t.Errorf("the log ends with %q, error %v", got[len(got)-30:], err)
		}
		if q.Close(); q.Err() != nil {
			t.Errorf("after it was read: %v", q.Err())
		}
	})
}

func TestCloseGivesUpOnAStalledReader(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, w := io.Pipe()
		defer r.Close()
		q, start := New(w), time.Now()
		fmt.Fprintln(q, "unread")
		if q.Close(); time.Since(start) != stallTime {
			t.Errorf("it waited %v", time.Since(start))
		}
	})
}

type disk struct {
	strings.Builder
	full bool
}

func (d *disk) Write(b []byte) (int, error) {
	if d.full {
		return 0, syscall.ENOSPC
	}
	return d.Builder.Write(b)
}

func TestAFailedWriteIsReportedUntilOneSucceeds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := &disk{full: true}
		q := New(d)
		q.OnCaughtUp(func(dropped int) { fmt.Fprintln(q, "dropped", dropped) })
		fmt.Fprintln(q, "lost")
		if synctest.Wait(); !errors.Is(q.Err(), syscall.ENOSPC) {
			t.Errorf("with a full disk: %v", q.Err())
		}
		d.full = false
		fmt.Fprintln(q, "kept")
		if q.Close(); q.Err() != nil || d.String() != "kept\ndropped 1\n" {
			t.Errorf("the log holds %q, error %v", d.String(), q.Err())
		}
	})
}
