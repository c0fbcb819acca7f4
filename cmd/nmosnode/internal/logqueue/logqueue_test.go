package logqueue

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"sync/atomic"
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
				if synctest.Wait(); q.Check() != nil {
					t.Errorf("a write that has just begun: %v", q.Check())
				}
				if time.Sleep(stallTime); !errors.Is(q.Check(), errBlocked) {
					t.Errorf("a write that has stalled: %v", q.Check())
				}
			}
		}
		want.WriteString("dropped 7\n")
		got := make([]byte, want.Len())
		if _, err := io.ReadFull(r, got); err != nil || string(got) != want.String() {
			t.Errorf("the log ends with %q, error %v", got[len(got)-30:], err)
		}
		if q.Close(); q.Check() != nil {
			t.Errorf("after it was read: %v", q.Check())
		}
	})
}

func TestCloseGivesUpOnAStalledReader(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, w := io.Pipe()
		defer func() { _ = r.Close() }()
		q, start := New(w), time.Now()
		fmt.Fprintln(q, "unread")
		if q.Close(); time.Since(start) != stallTime {
			t.Errorf("it waited %v", time.Since(start))
		}
	})
}

// disk takes as many bytes as it has room for.
type disk struct {
	strings.Builder
	room atomic.Int64
}

func (d *disk) Write(b []byte) (int, error) {
	n, _ := d.Builder.Write(b[:min(len(b), int(d.room.Load())-d.Len())])
	if n < len(b) {
		return n, syscall.ENOSPC
	}
	return n, nil
}

func TestAFullDiskIsReportedAndLosesNoLine(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := new(disk)
		d.room.Store(3)
		q := New(d)
		defer q.Close()
		fmt.Fprintln(q, "first")
		fmt.Fprintln(q, "second")
		synctest.Wait()
		d.room.Store(100)
		if err := q.Check(); !errors.Is(err, syscall.ENOSPC) {
			t.Errorf("with a full disk: %v", err)
		}
		if synctest.Wait(); q.Check() != nil || d.String() != "first\nsecond\n" {
			t.Errorf("the log holds %q, error %v", d.String(), q.Check())
		}
	})
}
