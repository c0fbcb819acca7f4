package health

import "github.com/nmosnode/nmosnode/node/status"

const codeConcealed status.ProblemCode = "concealed"

// recording reports what a recording makes up. resuming says that the stream has stopped, or has just returned.
func recording(j *judgement, resuming bool) {
	now, r, f := j.now.Time, j.now.Receiver, j.flows
	// The gap of an outage or of a new route is filled once the stream is back, and is no news.
	if f.whole.base > 0 && (resuming || r.Packets == f.whole.base) {
		f.resumedAt = now
	}
	if r.Lost > j.before.Receiver.Lost {
		f.lostAt = now
	}
	is, was := r.Output.Output, j.before.Receiver.Output.Output
	if is == was || now.Sub(f.resumedAt) < settleTime {
		return
	}
	what := "the recording has silence in place of missing samples"
	if is.InsertedSamples == was.InsertedSamples {
		what = "the recording repeats earlier frames in place of what is missing"
	}
	stands := func(code status.ProblemCode) bool {
		return find(j.findings, key{code: code}) != nil || find(j.previous, key{code: code}) != nil
	}
	switch {
	case now.Sub(f.lostAt) < HoldTime:
		j.hold(codeConcealed, "%s, since packets are lost", what)
	case is.ConcealedFrames == was.ConcealedFrames && (stands(codeOutputLoss) || stands(status.ProblemOutput)):
		j.hold(codeConcealed, "%s, since the output could not take them", what)
	default:
		j.hold(codeConcealed, "%s, since the sender has paused, restarted or left them out; check its input, and that the SDP is its own", what)
	}
}
