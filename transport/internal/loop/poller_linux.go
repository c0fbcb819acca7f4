package loop

import (
	"errors"
	"os"
	"runtime"
	"sync"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	// shortWait is the longest sleep that keeps its Go processor. Handing the processor back
	// wakes the runtime's monitor thread, which costs more than a whole round.
	shortWait = 2 * time.Millisecond
	// preciseWait is the sleep below which the kernel's default 50 µs of timer slack matters.
	preciseWait = 400 * time.Microsecond
	// spinWait is the sleep that would take longer to enter and leave than to sit out.
	spinWait = 8 * time.Microsecond
	// spinTime is longer than a sleeping loop takes to wake.
	spinTime = 200 * time.Microsecond
)

// epollers counts the process's loops: they may keep processors only if one is left over.
var epollers atomic.Int32

var spinning atomic.Bool

type epoller struct {
	epoll, event int
	procs        int32
	busy         bool // the last wait was short
	lowerSlack   bool // see Options.PreciseTimers
	precise      bool // the thread's timer slack has been lowered
	yielded      time.Duration
	fds          [2]unix.PollFd
	timeout      unix.Timespec
	counter      uint64
	ready        []unix.EpollEvent

	mu      sync.Mutex // orders writers of readers and close; the loop never takes it
	readers atomic.Pointer[[]atomic.Pointer[Reader]]
	watched atomic.Int32
	// closing keeps a late wake from writing to a descriptor that has been reused.
	closing sync.RWMutex
}

func newSocketPoller(opts Options) (poller, error) {
	epoll, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, os.NewSyscallError("epoll_create1", err)
	}
	event, err := unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK)
	if err != nil {
		_ = unix.Close(epoll)
		return nil, os.NewSyscallError("eventfd", err)
	}
	p := &epoller{epoll: epoll, event: event, lowerSlack: opts.PreciseTimers, procs: int32(runtime.GOMAXPROCS(0)), ready: make([]unix.EpollEvent, 64)}
	p.fds = [2]unix.PollFd{{Fd: int32(event), Events: unix.POLLIN}, {Fd: int32(epoll), Events: unix.POLLIN}}
	p.readers.Store(new([]atomic.Pointer[Reader]))
	epollers.Add(1)
	return p, nil
}

// Watch calls read in each round in which fd is readable. Any goroutine may call it.
func (l *Loop) Watch(fd int, read Reader) error {
	p, ok := l.poller.(*epoller)
	if !ok {
		return errors.New("a portable loop cannot watch sockets")
	}
	p.setReader(fd, &read)
	event := unix.EpollEvent{Events: unix.EPOLLIN, Fd: int32(fd)}
	if err := unix.EpollCtl(p.epoll, unix.EPOLL_CTL_ADD, fd, &event); err != nil {
		p.setReader(fd, nil)
		return os.NewSyscallError("epoll_ctl", err)
	}
	p.watched.Add(1)
	return nil
}

// Unwatch undoes Watch. The reader may still be running. Any goroutine may call it.
func (l *Loop) Unwatch(fd int) {
	p := l.poller.(*epoller)
	_ = unix.EpollCtl(p.epoll, unix.EPOLL_CTL_DEL, fd, nil) // closing fd does the same
	p.setReader(fd, nil)
	p.watched.Add(-1)
}

func (p *epoller) setReader(fd int, read *Reader) {
	p.mu.Lock()
	defer p.mu.Unlock()
	readers := *p.readers.Load()
	if fd >= len(readers) {
		grown := make([]atomic.Pointer[Reader], 2*fd+1)
		for i := range readers {
			grown[i].Store(readers[i].Load())
		}
		readers = grown
		p.readers.Store(&grown)
	}
	readers[fd].Store(read)
}

func (p *epoller) read(now time.Duration) (all Reading) {
	if now-p.yielded >= yieldInterval {
		p.yielded, p.precise = now, false
		goyield()
	}
	if p.watched.Load() == 0 {
		return all
	}
	ready := p.allReady()
	readers := *p.readers.Load()
	for _, event := range ready {
		if read := readers[event.Fd].Load(); read != nil {
			r := (*read)()
			all = Reading{max(all.Datagrams, r.Datagrams), max(all.Newest, r.Newest), all.More || r.More}
		}
	}
	return all
}

// allReady lists every ready socket: one that a round passed over would be taken to be empty.
func (p *epoller) allReady() []unix.EpollEvent {
	for {
		n, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(p.epoll),
			uintptr(unsafe.Pointer(&p.ready[0])), uintptr(len(p.ready)), 0, 0, 0)
		if errno != 0 {
			return nil // a call that does not wait fails only for a closed descriptor
		}
		if int(n) < len(p.ready) {
			return p.ready[:n]
		}
		p.ready = make([]unix.EpollEvent, 2*max(len(p.ready), int(p.watched.Load())))
	}
}

func (p *epoller) wait(timeout time.Duration, sockets bool) {
	if timeout < spinWait {
		return
	}
	count := uintptr(1)
	if sockets {
		count = 2
	}
	if p.lowerSlack && timeout < preciseWait && !p.precise {
		// Slack belongs to the thread, and this goroutine may move to another when it yields or blocks.
		p.precise = true
		_, _, _ = unix.RawSyscall(unix.SYS_PRCTL, unix.PR_SET_TIMERSLACK, 1000, 0)
	}
	p.fds[0].Revents = 0
	if (p.busy || timeout <= shortWait) && epollers.Load() < p.procs {
		p.timeout = unix.NsecToTimespec(int64(min(timeout, shortWait)))
		n, _, _ := unix.RawSyscall6(unix.SYS_PPOLL, uintptr(unsafe.Pointer(&p.fds[0])), count,
			uintptr(unsafe.Pointer(&p.timeout)), 0, 0, 0)
		p.busy = n != 0 || timeout <= shortWait
	} else {
		p.timeout = unix.NsecToTimespec(int64(min(timeout, time.Hour)))
		began := time.Now()
		_, _ = unix.Ppoll(p.fds[:count], &p.timeout, nil) // an interrupted wait is only a short one
		p.busy, p.precise = time.Since(began) < shortWait, false
	}
	if p.fds[0].Revents != 0 {
		_, _, _ = unix.RawSyscall(unix.SYS_READ, uintptr(p.event), uintptr(unsafe.Pointer(&p.counter)), 8)
		// A caller of Do may be about to be made ready on this processor: release it.
		p.busy = false
	}
}

var one = uint64(1)

func (p *epoller) wake() {
	if p.closing.TryRLock() {
		_, _, _ = unix.RawSyscall(unix.SYS_WRITE, uintptr(p.event), uintptr(unsafe.Pointer(&one)), 8)
		p.closing.RUnlock()
	}
}

// spinUntil spares the caller of Do a sleep and a wake-up, which take longer than the loop's answer.
func (p *epoller) spinUntil(done <-chan struct{}) {
	// It takes a processor, and only one is known to be spare.
	if epollers.Load() >= p.procs || !spinning.CompareAndSwap(false, true) {
		return
	}
	defer spinning.Store(false)
	for began := time.Now(); time.Since(began) < spinTime; {
		select {
		case <-done:
			return
		default:
			_, _, _ = unix.RawSyscall(unix.SYS_SCHED_YIELD, 0, 0, 0) // the loop may have woken on this CPU
		}
	}
}

func (p *epoller) close() {
	p.closing.Lock() // for good
	epollers.Add(-1)
	_ = unix.Close(p.epoll)
	_ = unix.Close(p.event)
}
