package health

import (
	"strings"
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/node/is05"
	"github.com/nmosnode/nmosnode/transport"
)

func TestWhatARecordingMakesUpIsAProblemThatNamesItsCause(t *testing.T) {
	for words, c := range map[string]struct {
		count func(*transport.ReceiverStats)
		want  string
	}{
		"silence in place of missing samples, since the sender": {func(s *transport.ReceiverStats) { s.Output.InsertedSamples++ }, "degraded 112 concealed"},
		"since packets are lost":                                {func(s *transport.ReceiverStats) { s.Output.ConcealedFrames++; s.Lost++ }, "degraded 132 loss concealed"},
		"since the output could not":                            {func(s *transport.ReceiverStats) { s.Output.RepeatedFrames++; s.Output.Dropped++ }, "degraded 132 output_loss concealed"},
	} {
		r := running(t, is05.Receiver)
		c.count(&r.rx)
		r.run(HoldTime)
		r.is(c.want)
		if got := r.verdict.Domains.Stream.Message; !strings.Contains(got, words) {
			t.Errorf("no %q in %q", words, got)
		}
		r.run(time.Second)
		r.is("ok 111")
	}
}

func TestLossAmongAStreamsFirstPacketsIsNotBlamedOnItsSender(t *testing.T) {
	r := newRig(t, is05.Receiver)
	r.arrive(false, false)
	r.run(time.Second)
	r.arrive(true, true)
	r.rx.Lost, r.rx.Output.InsertedSamples = 1, 48
	r.run(rigStep)
	if got := r.verdict.Domains.Stream.Message; !strings.Contains(got, "since packets are lost") {
		t.Errorf("the message is %q", got)
	}
}

func TestTheGapOfAnOutageOrOfANewRouteIsNoNews(t *testing.T) {
	for _, interrupt := range []func(*rig){
		func(r *rig) { r.arrive(false, false); r.run(time.Second); r.arrive(true, true) },
		func(r *rig) { r.Activation++ },
	} {
		r := running(t, is05.Receiver)
		interrupt(r)
		r.run(3 * rigStep)
		r.rx.Output.RepeatedFrames += 25
		r.run(time.Second)
		r.is("ok 111")
		r.rx.Output.RepeatedFrames++
		r.run(rigStep)
		r.is("degraded 112 concealed")
	}
}
