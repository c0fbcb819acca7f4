package ptp

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"syscall"
	"time"
)

const (
	// silenceTime is how long ptp4l may give no answer, as on a busy host, before that counts.
	silenceTime = 2 * time.Second
	// maxOffset is the error that alone makes a stream's timestamps too old or too new for JT-NM Tested.
	maxOffset = time.Millisecond
	// maxSyncAge is well above the Sync interval of any media profile.
	maxSyncAge = 10 * time.Second
	// defaultClass is the clockClass of a clock that no one has meant for a grandmaster.
	defaultClass = 248
)

// Clock is the reference clock, as SDP and IS-04 announce it. Without a Grandmaster it is the host's own.
type Clock struct {
	Grandmaster       Identity
	Domain            uint8
	Traceable, Locked bool
	// Astray is set while the node's TAI is known to be seconds away from the grandmaster's time.
	Astray bool
}

// State is what the node makes of ptp4l's answers. It holds nothing that changes with each.
type State struct {
	Clock
	Port PortState
	// Fault says what is wrong and what to try. It is empty while the clock is Locked.
	Fault string
}

// Tracker turns readings into a State. It is for one goroutine at a time.
type Tracker struct {
	// Socket is named in the faults.
	Socket string

	state State
	// silentSince is when ptp4l first failed to answer, or zero.
	silentSince time.Time
	// strayed is set if the last offset was beyond maxOffset.
	strayed bool
}

// Update takes what Read returned, at a time of the system clock. taiOffset is what the node adds to that.
func (t *Tracker) Update(now time.Time, taiOffset time.Duration, r Reading, err error) State {
	if !errors.Is(err, os.ErrDeadlineExceeded) {
		t.silentSince = time.Time{}
	} else if t.silentSince.IsZero() {
		t.silentSince = now
	}
	switch {
	case err == nil:
		t.state = t.judge(now, taiOffset, r)
	case t.silentSince.IsZero() || t.state.Port == 0 || now.Sub(t.silentSince) >= silenceTime:
		t.state, t.strayed = State{Fault: t.explain(err)}, false
	}
	return t.state
}

func (t *Tracker) judge(now time.Time, taiOffset time.Duration, r Reading) State {
	s := State{Port: r.Port, Clock: Clock{Domain: r.Domain}}
	// One stray offset is usual with software timestamps.
	strayedBefore := t.strayed
	t.strayed = r.Offset.Abs() > maxOffset
	leads := r.Port == Master && r.Grandmaster == r.Own
	if follows := r.Port >= Uncalibrated && r.Grandmaster != r.Own; !follows && !leads {
		s.Fault = fmt.Sprintf("ptp4l has no grandmaster in domain %d: its port is %s; check its link, its domain and the grandmaster", r.Domain, r.Port)
		return s
	}
	s.Grandmaster, s.Traceable = r.Grandmaster, r.Traceable
	if r.AheadInDoubt {
		r.Ahead = taiOffset
	}
	// ptp4l's clock is the system's with software timestamps, and otherwise the interface's, which keeps PTP time.
	syncAge := min(now.Sub(r.LastSync).Abs(), now.Add(r.Ahead).Sub(r.LastSync).Abs())
	unsteered := !leads && !r.LastSync.IsZero() && syncAge > maxSyncAge
	s.Astray = unsteered || taiOffset != r.Ahead || !leads && strayedBefore && r.Offset.Abs() > time.Second
	switch {
	case leads && r.Class >= defaultClass:
		s.Fault = fmt.Sprintf("ptp4l hears no better clock in domain %d, and is the grandmaster itself; "+
			"check the plant's grandmaster or, if this is meant, give ptp4l a clockClass below %d", r.Domain, defaultClass)
	case r.Port == Uncalibrated:
		s.Fault = fmt.Sprintf("ptp4l hears the grandmaster %s, but has not locked to it; if that lasts, see ptp4l's log, and check that free_running is off", r.Grandmaster)
	case !leads && t.strayed && strayedBefore:
		s.Fault = fmt.Sprintf("ptp4l's clock is more than %v from the grandmaster %s; check that nothing else sets it, and that the switches support PTP", maxOffset, r.Grandmaster)
	case unsteered:
		s.Fault = fmt.Sprintf("the system clock is more than %v from ptp4l's last Sync; check that phc2sys runs, and that Sync messages arrive", maxSyncAge)
	case taiOffset != r.Ahead:
		s.Fault = fmt.Sprintf("the time of the grandmaster %s is the system's plus %.0f s, but the node adds %.0f s; set tai_offset, or the kernel's offset, to match",
			r.Grandmaster, r.Ahead.Seconds(), taiOffset.Seconds())
	}
	s.Locked = s.Fault == ""
	return s
}

func (t *Tracker) explain(err error) string {
	switch {
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, syscall.ECONNREFUSED):
		return fmt.Sprintf("no ptp4l listens at %s; start it, or give its uds_address as ptp.socket", t.Socket)
	case errors.Is(err, fs.ErrPermission):
		return fmt.Sprintf("the node may not write to %s; use ptp4l's read-only socket, ptp4lro, or run the node in this one's group", t.Socket)
	case errors.Is(err, os.ErrDeadlineExceeded):
		return fmt.Sprintf("ptp4l does not answer at %s; check that it has not hung, and that it shares the node's network namespace", t.Socket)
	}
	if op, ok := errors.AsType[*net.OpError](err); ok {
		err = op.Err // The rest names our address, which differs each time.
	}
	return fmt.Sprintf("ptp4l cannot be read at %s: %v", t.Socket, err)
}
