package loop

import (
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
