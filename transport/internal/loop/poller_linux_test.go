package loop

import (
	"runtime"
	"testing"

	"golang.org/x/sys/unix"
)

func TestARoundReadsEveryReadySocketBeforeItsTimers(t *testing.T) {
	const count = 700
	l, read, atTimer := start(t, false), 0, make(chan int)
	l.Do(func() {
		for range count {
			fd, err := unix.Eventfd(1, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK)
			if err == nil {
				err = l.Watch(fd, func() Reading {
					if read++; l.Polled() >= l.Now() {
						t.Error("the round counts as polled while it is being read")
					}
					l.Unwatch(fd)
					_ = unix.Close(fd)
					return Reading{}
				})
			}
			if err != nil {
				t.Error(err)
			}
		}
		l.NewTimer(func() { atTimer <- read }).Set(l.Now())
	})
	if n := <-atTimer; n != count {
		t.Errorf("the timer fired after %d of %d sockets", n, count)
	}
}

func TestTimerSlackChangesOnlyIfAsked(t *testing.T) {
	const usual = 50_000
	for asked, want := range map[bool]int{false: usual, true: 1000} {
		got := make(chan int)
		go func() {
			runtime.LockOSThread() // for good, so that the thread ends with the goroutine
			defer close(got)
			p, err := newSocketPoller(Options{PreciseTimers: asked})
			if err != nil {
				t.Error(err)
				return
			}
			defer p.close()
			_ = unix.Prctl(unix.PR_SET_TIMERSLACK, usual, 0, 0, 0)
			p.wait(preciseWait/2, false)
			slack, _ := unix.PrctlRetInt(unix.PR_GET_TIMERSLACK, 0, 0, 0, 0)
			got <- slack
		}()
		if slack := <-got; slack != want {
			t.Errorf("with PreciseTimers %v the slack is %d ns, want %d", asked, slack, want)
		}
	}
}
