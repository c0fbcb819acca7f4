package loop

import (
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/mono"
)

// chanPoller waits on any system, and in virtual time. Sockets reach it through signals.
type chanPoller struct {
	woken chan struct{}
	timer *time.Timer
}

func newChanPoller() *chanPoller {
	return &chanPoller{woken: make(chan struct{}, 1), timer: time.NewTimer(mono.Never)}
}

func (p *chanPoller) wait(timeout time.Duration, _ bool) {
	var expired <-chan time.Time
	if timeout != mono.Never {
		p.timer.Reset(timeout)
		expired = p.timer.C
	}
	select {
	case <-p.woken:
	case <-expired:
	}
}

func (p *chanPoller) wake() {
	select {
	case p.woken <- struct{}{}:
	default:
	}
}

func (p *chanPoller) read(time.Duration) Reading { return Reading{} }
func (p *chanPoller) spinUntil(<-chan struct{})  {}
func (p *chanPoller) close()                     { p.timer.Stop() }
