package health

import (
	"fmt"
	"time"

	"github.com/nmosnode/nmosnode/node/status"
	"github.com/nmosnode/nmosnode/transport"
)

const (
	codeSRTRefused status.ProblemCode = "srt_refused"
	codeSRTLatency status.ProblemCode = "srt_latency"
)

// srtRoundTrips is the least latency that lets a packet be lost twice, and still come in time.
const srtRoundTrips = 3

// srtStats returns those of an SRT input or output that is open, or nil.
func (f *Facts) srtStats() *transport.SRTStats {
	if f.Sender != nil {
		return f.Sender.Input.SRT
	}
	return f.Receiver.Output.SRT
}

// srtSteady reports whether one connection has lasted from the sample before. What an outage costs is told as the outage.
func srtSteady(j *judgement) bool {
	now, before := j.now.srtStats(), j.before.srtStats()
	return now != nil && before != nil && now.Peer.IsValid() && before.Peer.IsValid() && now.Connections == before.Connections
}

// srt judges the connection of an SRT input or output. An input's want of one is the cause of codeNoInput.
func srt(j *judgement) {
	now, before := j.now.srtStats(), j.before.srtStats()
	if now == nil || !j.now.Active() {
		return
	}
	if r := j.now.Receiver; r != nil && !now.Peer.IsValid() && r.Output.Error == "" && !j.now.Queued {
		start := flow{quietUntil: j.now.Time.Add(startTime - j.age)}
		j.silent(key{code: status.ProblemOutput}, &start, "the output goes nowhere: %s", noPeer(now, j.now.Setup.Receiver.Output.Engine.SRT))
	}
	if !srtSteady(j) {
		return
	}
	const raise = "raise the latency to four round trips or more, and check that the path has room for the stream"
	switch {
	case now.Dropped == before.Dropped:
	case j.now.Sender != nil:
		j.hold(codeInputLoss, "SRT drops packets of the input that do not come in time: %s", raise)
	default:
		j.hold(codeOutputLoss, "SRT drops packets that the peer does not take in time: %s, and that the peer keeps up", raise)
	}
	if now.Retransmitted > before.Retransmitted && now.Latency < srtRoundTrips*now.RoundTrip {
		j.hold(codeSRTLatency, "SRT's path loses packets, and the latency of %v leaves little time to send them again: raise it to four round trips or more",
			now.Latency.Round(time.Millisecond))
	}
	if now.Refused > before.Refused {
		j.hold(codeSRTRefused, "%s; stop that caller, or give it a port of its own", now.Refusal)
	}
}

// inputSilence says why an input may have stopped.
func inputSilence(j *judgement) string {
	const stopped = "the input has stopped, or has yet to start"
	s, old := j.now.srtStats(), find(j.previous, key{code: codeNoInput})
	switch in := j.now.Setup.Sender.Input; {
	case in != nil && in.Engine.From.IsValid():
		return fmt.Sprintf("%s; it hears only %s, so check that the stream comes from that address", stopped, in.Engine.From)
	case s == nil:
		return stopped + "; check what feeds it"
	case !s.Peer.IsValid():
		return stopped + ": " + noPeer(s, in.Engine.SRT)
	case !j.lasted(codeNoInput, true, s.Latency+startTime) && old != nil:
		return old.message // A new peer's first packets are held for the latency.
	}
	return fmt.Sprintf("%s: SRT's peer at %s is connected, but no stream has come from it; check what feeds it", stopped, s.Peer.Addr())
}

// noPeer says why SRT has no connection.
func noPeer(s *transport.SRTStats, c transport.SRT) string {
	if s.Refusal != "" {
		return "SRT has no peer, since " + s.Refusal
	}
	state := "SRT has no peer yet"
	if s.Parting != "" {
		state = "SRT's peer at " + s.Parting
	}
	if c.Listen {
		return fmt.Sprintf("%s; check that a caller calls UDP port %d, and the firewall", state, c.Addr.Port())
	}
	to := c.Addr.String()
	if c.Host != "" {
		to = fmt.Sprintf("%s:%d", c.Host, c.Addr.Port())
	}
	return fmt.Sprintf("%s; check that a listener waits at %s, and the route and the firewall", state, to)
}
