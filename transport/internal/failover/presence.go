package failover

import (
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/mono"
)

const (
	// burstyTimeout outlasts the pauses of FFmpeg, which gathers up to 350 ms of audio into one
	// PES packet and waits that long for the next. It is within a sender's own stopTime.
	burstyTimeout = 400 * time.Millisecond
	// steadyTimeout takes its place once a flow has had steadyWindows windows whose pauses were all
	// under steadyPause. That is FFmpeg's shortest sleep, so its bursts never have such a window.
	steadyTimeout = 70 * time.Millisecond
	steadyPause   = 10 * time.Millisecond
	steadyWindows = 4
	// maxSilence bounds the pause that can count as normal for a flow.
	maxSilence = 10 * time.Second
	// confirmTime is how long after a silence is noticed the flow counts as stopped. If this process was itself held up,
	// the packets are waiting in the socket.
	confirmTime = 5 * time.Millisecond
	// paceWindow is the time over which a flow's pace is measured.
	paceWindow = 500 * time.Millisecond
)

// presence says whether a flow's packets really arrive.
type presence struct {
	// timeout is the least silence that counts as the end of the flow. Zero goes by its steadiness.
	timeout time.Duration
	last    time.Duration
	present bool
	// The open window: its start, its packets and its longest pause.
	opened  time.Duration
	packets int64
	pause   time.Duration
	// needed holds the silence that each of the last two windows called for, newest first.
	needed [2]time.Duration
	// steady counts the steady windows since a pause last came near steadyTimeout.
	steady int

	seen bool
	// since is when the flow last appeared.
	since time.Duration
	// resumed is when it last ended an unusual pause, even one too short to count as a stop.
	resumed time.Duration
	// silenceNoticed is when a silence was noticed, if after last.
	silenceNoticed time.Duration
}

// packet notes an arrival, and reports whether the flow has just appeared.
func (p *presence) packet(now time.Duration) bool {
	if !p.seen {
		*p = presence{timeout: p.timeout, seen: true, last: now, opened: now, resumed: now, silenceNoticed: now, needed: [2]time.Duration{maxSilence, maxSilence}}
	} else {
		if pause := now - p.last; pause > p.silence()*2/3 {
			p.resumed = now
		}
		p.packets++
		p.pause = max(p.pause, now-p.last)
		p.last = max(p.last, now)
		if p.pause > steadyTimeout/2 {
			p.steady = 0
		}
		if now-p.opened >= paceWindow {
			if p.pause < steadyPause {
				p.steady = min(p.steady+1, steadyWindows)
			}
			p.needed = [2]time.Duration{p.measure(), p.needed[0]}
			p.opened, p.packets, p.pause = now, 0, 0
		}
	}
	if p.present {
		return false
	}
	p.present, p.since = true, now
	return true
}

// measure returns the silence that the open window calls for: three packet times, or twice
// the pause of a source that sends in bursts.
func (p *presence) measure() time.Duration {
	if p.packets == 0 {
		return 0
	}
	return min(max(3*(p.last-p.opened)/time.Duration(p.packets), 2*p.pause), maxSilence)
}

// silence is how long the flow may pause. It takes the lesser of two windows, so that one outage
// does not count as normal.
func (p *presence) silence() time.Duration {
	if p.needed[0] == maxSilence && p.needed[1] == maxSilence {
		return max(p.measure(), p.minSilence())
	}
	return max(min(p.needed[0], p.needed[1]), p.minSilence())
}

// minSilence is the time-out that was set, or else the one for the flow's steadiness.
func (p *presence) minSilence() time.Duration {
	switch {
	case p.timeout != 0:
		return p.timeout
	case p.steady == steadyWindows:
		return steadyTimeout
	}
	return burstyTimeout
}

// advance notices the end of the flow, and returns when to look again.
func (p *presence) advance(now time.Duration) (lost bool, deadline time.Duration) {
	if !p.present {
		return false, mono.Never
	}
	if due := p.last + p.silence(); now < due {
		return false, due
	}
	if p.silenceNoticed <= p.last {
		p.silenceNoticed = now
	}
	if due := p.silenceNoticed + confirmTime; now < due {
		return false, due
	}
	p.present = false
	return true, mono.Never
}
