package health

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/nmosnode/nmosnode/node/status"
	"github.com/nmosnode/nmosnode/transport"
)

const (
	codeWrongDatagrams status.ProblemCode = "wrong_datagrams"
	codePayloadType    status.ProblemCode = "payload_type"
)

// strayTime is how long strays must keep coming to be a problem. A new route may first hear the last packets of the old.
const strayTime = 500 * time.Millisecond

// persists reports whether strays have kept coming, and came lately. RTCP comes too seldom for either to be asked of it.
func persists(s transport.Stray) bool {
	return s.Kind == transport.LooksLikeRTCP || s.Seen && s.For >= strayTime && s.Age < HoldTime
}

// inputStrays reports datagrams that a sender's input cannot use. While the input flows too, they harm nothing.
func inputStrays(j *judgement) {
	in := &j.now.Sender.Input
	// RTCP may share the port of RTP (RFC 5761), and its last report outlasts the media.
	if !persists(in.Stray) || in.Stray.Kind == transport.LooksLikeRTCP && in.Packets > 0 {
		return
	}
	bare := j.now.Setup.Sender.Input.Engine.Kind == transport.InputUDP
	var what, try string
	switch kind := in.Stray.Kind; {
	case in.SRT != nil:
		what, try = "something other than a transport stream", "have SRT's peer send one, as FFmpeg does with -f mpegts"
	case kind == transport.LooksLikeRTP && bare:
		what, try = "RTP", "this is RTP; use rtp:// in place of udp://"
	case kind == transport.LooksLikeTS && !bare:
		what, try = "a bare transport stream", "this is not RTP; use udp:// in place of rtp://"
	case kind == transport.LooksLikeRTCP:
		what, try = "RTCP", "RTP is usually sent to the port below"
	case kind == transport.LooksLikeSRT:
		what, try = "an SRT handshake", "use srt:// as the input, or have the source send plain UDP or RTP"
	case bare:
		what, try = "datagrams that are not a transport stream", "with FFmpeg use -f mpegts"
	default:
		what, try = "datagrams that are not RTP", "with FFmpeg use -f rtp, or -f rtp_mpegts for a transport stream"
	}
	switch before := &j.before.Sender.Input; {
	case find(j.findings, key{code: codeNoInput}) != nil:
		j.findings = slices.DeleteFunc(j.findings, func(f finding) bool { return f.code == codeNoInput })
		j.put(finding{key: key{code: codeWrongDatagrams}, grade: stopped, message: fmt.Sprintf("the input gets %s%s: %s", what, from(in.Stray), try)})
	case in.Flowing && before.Flowing && in.Malformed > before.Malformed:
		j.hold(codeWrongDatagrams, "beside its stream, the input gets %s%s, and drops that: stop the other source", what, from(in.Stray))
	}
}

// legStrays reports datagrams that are not RTP on a leg that carries the stream too.
func legStrays(j *judgement) {
	for i := range j.now.Legs {
		leg, before := &j.now.Receiver.Legs[i], &j.before.Receiver.Legs[i]
		if leg.Up && before.Up && leg.Malformed > before.Malformed && persists(leg.Stray) && leg.Stray.Kind != transport.LooksLikeRTCP {
			j.holdLeg(i, codeWrongDatagrams, "beside the stream, its port gets datagrams%s that are not RTP: stop the other source", from(leg.Stray))
		}
	}
}

// strayCause says what a silent leg gets in place of its stream, if anything.
func strayCause(r *transport.ReceiverStats, i int) string {
	switch stray := r.Legs[i].Stray; {
	case !persists(stray), stray.Kind == transport.LooksLikeRTCP && r.Legs[i].Packets > 0:
		return ""
	case stray.Kind == transport.LooksLikeRTP:
		return fmt.Sprintf("what arrives has payload type %d, which is not the SDP's", stray.PayloadType)
	case stray.Kind == transport.LooksLikeTS:
		return "a bare transport stream arrives" + from(stray) + "; a receiver takes only RTP, so send that (with FFmpeg, -f rtp_mpegts)"
	case stray.Kind == transport.LooksLikeRTCP:
		return "RTCP arrives" + from(stray) + "; RTP is usually on the port below"
	default:
		return "datagrams that are not RTP arrive" + from(stray) + "; check the address and the port"
	}
}

// otherPayloadType reports packets that a receiver keeps out of its output.
func otherPayloadType(j *judgement) {
	r, before, m := j.now.Receiver, j.before.Receiver, j.now.Media
	stray := r.OtherType
	if !stray.Seen {
		return
	}
	what := fmt.Sprintf("payload type %d", stray.PayloadType)
	if name := staticEncodings[stray.PayloadType]; name != "" {
		what += " (" + name + ")"
	}
	says := fmt.Sprintf("%d (%s)", m.PayloadType, cmp.Or(m.Encoding, "with no a=rtpmap"))
	switch {
	// A leg that is up would otherwise hide that the output has stopped.
	case !r.Flowing && (r.Legs[0].Up || r.Legs[1].Up || stray.For >= strayTime && stray.Age < strayTime):
		message := fmt.Sprintf("the packets%s have %s, but the SDP says %s, so none reaches the output: stage the sender's present SDP", from(stray), what, says)
		j.put(finding{key: key{code: codePayloadType}, grade: stopped, message: message})
	case r.Flowing && before.Flowing && r.OtherPayloadType > before.OtherPayloadType && stray.For >= strayTime:
		j.hold(codePayloadType, "packets of %s come with the stream, whose SDP says %s, and are kept out of the output: "+
			"if they are parity, have the sender use its own ports for that; if they are media, stage its present SDP", what, says)
	}
}

func from(s transport.Stray) string {
	if !s.From.IsValid() {
		return ""
	}
	return " from " + s.From.String()
}
