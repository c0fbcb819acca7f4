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
	if !persists(in.Stray) || in.Stray.Kind == transport.LooksLikeRTCP && in.Packets > 0 || in.Error != "" {
		return
	}
	bare := j.now.Setup.Sender.Input.Engine.Kind == transport.InputUDP
	var what, try string
	switch kind := in.Stray.Kind; {
	case kind == transport.LooksLikeRTP && bare:
		what, try = "RTP", "this is RTP; use rtp:// in place of udp://"
	case kind == transport.LooksLikeTS && !bare:
		what, try = "a bare transport stream", "this is not RTP; use udp:// in place of rtp://"
	case kind == transport.LooksLikeRTCP:
		what, try = "RTCP", "RTP is usually sent to the port below"
	case kind == transport.LooksLikeSRT:
		what, try = "an SRT handshake", "have the source send plain UDP or RTP"
	case bare:
		what, try = "datagrams that are not a transport stream", "with FFmpeg use -f mpegts"
	default:
		what, try = "datagrams that are not RTP", "with FFmpeg use -f rtp, or -f rtp_mpegts for a transport stream"
	}
	if in.Flowing {
		j.raise(codeWrongDatagrams, "beside its stream, the input gets %s%s, and drops that: stop the other source", what, from(in.Stray))
		return
	}
	j.findings = slices.DeleteFunc(j.findings, func(f finding) bool { return f.code == codeNoInput })
	j.stop(codeWrongDatagrams, fmt.Sprintf("the input gets %s%s: %s", what, from(in.Stray), try))
}

// legStrays reports datagrams on a receiver's legs that are not RTP.
func legStrays(j *judgement) {
	for i := range j.now.Legs {
		leg := &j.now.Receiver.Legs[i]
		if !leg.Enabled || !persists(leg.Stray) || leg.Stray.Kind == transport.LooksLikeRTCP && leg.Packets > 0 {
			continue
		}
		what, try := "datagrams that are not RTP", "check the address and the port"
		switch leg.Stray.Kind {
		case transport.LooksLikeTS:
			what, try = "a bare transport stream", "a receiver takes only RTP, so send that (with FFmpeg, -f rtp_mpegts)"
		case transport.LooksLikeRTCP:
			what, try = "RTCP", "RTP is usually on the port below"
		default:
		}
		if leg.Up {
			try = "stop the other source"
		}
		j.raiseLeg(i, codeWrongDatagrams, "its port gets %s%s: %s", what, from(leg.Stray), try)
		if j.heardOnly(i, what) && !j.now.Receiver.Flowing {
			find(j.findings, key{codeWrongDatagrams, i + 1}).grade = unhealthy
		}
	}
}

// otherPayloadType reports packets that a receiver keeps out of its output.
func otherPayloadType(j *judgement) {
	r, m := j.now.Receiver, j.now.Media
	stray := r.OtherType
	// The stream that was there has gone from the output, which needs a cause at once.
	replaced := !r.Flowing && (r.Legs[0].Up || r.Legs[1].Up) && stray.Seen && stray.Age < strayTime
	if !persists(stray) && !replaced {
		return
	}
	what := fmt.Sprintf("payload type %d", stray.PayloadType)
	if name := staticEncodings[stray.PayloadType]; name != "" {
		what += " (" + name + ")"
	}
	says := fmt.Sprintf("%d (%s)", m.PayloadType, cmp.Or(m.Encoding, "with no a=rtpmap"))
	if r.Flowing {
		j.raise(codePayloadType, "packets of %s come with the stream, whose SDP says %s, and are kept out of the output: "+
			"if they are parity, have the sender use its own ports for that", what, says)
		return
	}
	message := fmt.Sprintf("the packets%s have %s, but the SDP says %s, so none reaches the output: stage the sender's present SDP", from(stray), what, says)
	if stray.Age < strayTime {
		j.stop(codePayloadType, message)
		for i := range j.now.Legs {
			j.heardOnly(i, "another payload type")
		}
	}
}

// heardOnly corrects the problem that nothing arrives on the leg of index i, and reports whether it stands.
func (j *judgement) heardOnly(i int, what string) bool {
	f, leg := find(j.findings, key{codeNoPackets, i + 1}), j.now.Legs[i]
	if f != nil {
		f.message = fmt.Sprintf("leg %d: the stream does not arrive at %s on %s; the receiver hears only %s", i+1, leg.Destination, leg.Interface, what)
	}
	return f != nil
}

func from(s transport.Stray) string {
	if !s.From.IsValid() {
		return ""
	}
	return " from " + s.From.String()
}
