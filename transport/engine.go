// Package transport is a two-leg RTP engine. A Sender takes a local input and transmits it on
// one or two legs with FEC and RTCP; a Receiver merges and repairs the legs and hands one
// stream to a local output.
//
// An endpoint's parameters change in three steps, so that a failure leaves the old stream
// running: Prepare opens the sockets, Commit swaps, and Change.Release closes what is left over.
package transport

import (
	"context"
	"log/slog"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/ffmpeg"
	"github.com/nmosnode/nmosnode/transport/internal/loop"
	"github.com/nmosnode/nmosnode/transport/internal/udp"
)

const (
	defaultBatchTime = time.Millisecond
	defaultTAIOffset = 37 * time.Second
	defaultTTL       = 32
	maxEvents        = 4096
)

// startProcs is GOMAXPROCS as the process started, which follows a cgroup's CPU quota.
var startProcs = runtime.GOMAXPROCS(0)

// DefaultWorkers is the number of packet loops that an Engine runs unless told otherwise:
// GOMAXPROCS, but no more than there are CPUs, and at most 16.
//
// A busy loop is cheapest when it can keep its Go processor through short sleeps, which it does
// only if GOMAXPROCS exceeds the number of loops. A program should raise it by that many.
// Raising it does not raise DefaultWorkers.
func DefaultWorkers() int { return min(startProcs, runtime.GOMAXPROCS(0), runtime.NumCPU(), 16) }

// Engine runs senders and receivers on a few shared packet loops. It is safe for concurrent use.
type Engine struct {
	opts       Options
	sockets    *udp.Table
	senders    senderDirectory
	timelines  ffmpeg.Timelines
	events     chan event
	running    context.Context
	stop       context.CancelFunc
	background sync.WaitGroup
	// opening counts the endpoints that are being made, for which Close waits.
	opening   sync.WaitGroup
	closeOnce sync.Once

	mu        sync.Mutex
	workers   []*worker
	endpoints []*endpoint
	closed    bool
}

type worker struct {
	*udp.Worker
	load int // guarded by Engine.mu
}

// event is a log line from a loop, which must never wait for the log.
type event struct {
	level   slog.Level
	message string
	args    []any
}

// NewEngine starts an Engine.
func NewEngine(opts Options) (*Engine, error) {
	if opts.Logger == nil {
		opts.Logger = slog.New(slog.DiscardHandler)
	}
	if opts.Workers <= 0 {
		opts.Workers = DefaultWorkers()
	}
	if opts.BatchTime <= 0 {
		opts.BatchTime = defaultBatchTime
	}
	if opts.TAIOffset == nil {
		opts.TAIOffset = func() time.Duration { return defaultTAIOffset }
	}
	mode := max(udp.Mode(opts.Sockets), udp.Fastest)
	e := &Engine{opts: opts, events: make(chan event, maxEvents)}
	e.timelines.TAI = func() time.Duration { return time.Duration(time.Now().UnixNano()) + opts.TAIOffset() }
	e.running, e.stop = context.WithCancel(context.Background())
	e.sockets = udp.NewTable(mode, func(granted int) {
		e.log(slog.LevelWarn, "socket buffers are small, so a stall may lose packets: raise net.core.rmem_max",
			"granted_bytes", granted, "wanted_bytes", udp.MinBuffer)
	})
	epoch := time.Now()
	e.timelines.Uptime = func() time.Duration { return time.Since(epoch) }
	for range opts.Workers {
		l, err := loop.Start(loop.Options{Epoch: epoch, BatchTime: opts.BatchTime, Portable: mode == udp.Plain, PreciseTimers: opts.PreciseTimers})
		if err != nil {
			_ = e.Close() // nothing has run that could fail
			return nil, err
		}
		e.workers = append(e.workers, &worker{Worker: udp.NewWorker(l)})
	}
	if mode == udp.Offload {
		e.gatherSends()
	}
	e.background.Go(e.writeLog)
	e.background.Go(e.sockets.FollowLinks(e.running, opts.LinksChanged))
	return e, nil
}

func (e *Engine) gatherSends() {
	for _, w := range e.workers {
		if err := w.GatherSends(); err != nil {
			e.log(slog.LevelInfo, "io_uring is not available, so each stream makes its own system calls", "error", err)
			return
		}
	}
}

// Close closes the endpoints that are still open, and stops the loops.
// A second call waits for the first, and returns nil.
func (e *Engine) Close() (err error) {
	e.closeOnce.Do(func() {
		e.mu.Lock()
		e.closed = true
		e.mu.Unlock()
		e.opening.Wait()

		e.mu.Lock()
		endpoints := slices.Clone(e.endpoints)
		e.mu.Unlock()
		err = closeAll(endpoints)
		for _, w := range e.workers {
			w.Close()
		}
		e.stop()
		e.background.Wait()
	})
	return err
}

// log never blocks. If the log cannot keep up, the line is dropped; the counters still tell.
func (e *Engine) log(level slog.Level, message string, args ...any) {
	select {
	case e.events <- event{level, message, args}:
	default:
	}
}

func (e *Engine) writeLog() {
	for {
		select {
		case ev := <-e.events:
			e.opts.Logger.Log(context.Background(), ev.level, ev.message, ev.args...)
		case <-e.running.Done():
			if len(e.events) == 0 {
				return
			}
		}
	}
}
