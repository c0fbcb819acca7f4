package health

import (
	"github.com/nmosnode/nmosnode/node/config"
	"github.com/nmosnode/nmosnode/node/internal/resolve"
	"github.com/nmosnode/nmosnode/node/status"
	"github.com/nmosnode/nmosnode/sdp"
)

const (
	codePTP         status.ProblemCode = "ptp"
	codePTPLock     status.ProblemCode = "ptp_lock"
	codeGrandmaster status.ProblemCode = "grandmaster"
	codeTimestamps  status.ProblemCode = "timestamps"
)

// synchronization judges the endpoint's clock, and names its source. It is called for a disabled endpoint too.
func synchronization(j *judgement) {
	j.source = internalSource
	c, state := j.now.PTPConfig, j.now.PTP
	if c == nil || *c == (config.PTPConfig{}) {
		return
	}
	// A grandmaster that is only configured may be long gone, so it earns no green light.
	if c.Socket != "" {
		j.source = state.Grandmaster.String()
		switch {
		case j.source == "":
			j.raise(codePTP, "%s", state.Fault)
		case !state.Locked:
			j.raise(codePTPLock, "%s", state.Fault)
		}
		if c.Grandmaster != "" && j.source != "" && j.source != c.Grandmaster {
			j.raise(codeGrandmaster, "ptp4l follows %s, and not the %s of ptp.grandmaster; check that grandmaster", j.source, c.Grandmaster)
		}
	}
	// Only a clock that follows PTP can judge the timestamps of others.
	if state.Locked && j.now.Active() {
		timestamps(j)
	}
}

func timestamps(j *judgement) {
	if d := j.now.Description; d != nil && d.Withdrawn && j.now.Sender.Stream.Timed {
		j.raise(codeTimestamps, "the timestamps should follow PTP, but are more than %v from it, so the SDP says mediaclk:sender; "+
			"lock their source to PTP or, if the clock has stepped under a file, disable and enable the sender", resolve.MaxClockError)
	}
	d := j.now.SDP
	if d == nil || j.now.Receiver == nil {
		return
	}
	reference, stream := d.Legs[0].RefClock.Kind, j.now.Receiver.Stream
	claimed := d.Media.Clock.Kind == sdp.MediaClockDirect && (reference == sdp.RefClockPTP || reference == sdp.RefClockTraceable)
	if j.lasted(codeTimestamps, claimed && stream.Timed && resolve.ClockError(d.Media, stream.Lag) > resolve.MaxClockError, resolve.ClockErrorTime) {
		j.raise(codeTimestamps, "the SDP says that the timestamps follow PTP, but they are more than %v from this node's clock; "+
			"check that the sender is locked, and to the same grandmaster", resolve.MaxClockError)
	}
}
