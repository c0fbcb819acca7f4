package health

import (
	"fmt"
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/node/config"
	"github.com/nmosnode/nmosnode/node/internal/ptp"
	"github.com/nmosnode/nmosnode/sdp"
	"github.com/nmosnode/nmosnode/transport"
)

func TestAReceiverHoldsTimestampsAgainstPTP(t *testing.T) {
	locked := ptp.State{Clock: ptp.Clock{Grandmaster: ptp.Identity{1}, Locked: true}}
	for name, c := range map[string]struct {
		socket    string
		state     ptp.State
		reference sdp.RefClockKind
		clock     sdp.MediaClockKind
		lag, age  time.Duration
		want      string
	}{
		"on time":           {"s", locked, sdp.RefClockPTP, sdp.MediaClockDirect, time.Millisecond, time.Minute, "[]"},
		"on UTC":            {"s", locked, sdp.RefClockTraceable, sdp.MediaClockDirect, 37 * time.Second, 2 * time.Second, "[timestamps]"},
		"for a moment":      {"s", locked, sdp.RefClockPTP, sdp.MediaClockDirect, 37 * time.Second, time.Second, "[]"},
		"its own clock":     {"s", locked, sdp.RefClockLocalMAC, sdp.MediaClockDirect, time.Hour, time.Minute, "[]"},
		"running free":      {"s", locked, sdp.RefClockPTP, sdp.MediaClockSender, time.Hour, time.Minute, "[]"},
		"we have lost PTP":  {"s", ptp.State{Fault: "gone"}, sdp.RefClockPTP, sdp.MediaClockDirect, time.Hour, time.Minute, "[ptp]"},
		"we do not use PTP": {"", locked, sdp.RefClockPTP, sdp.MediaClockDirect, time.Hour, time.Minute, "[]"},
	} {
		var j judgement
		for _, at := range []time.Duration{0, c.age} {
			j = judgement{previousOnsets: j.onsets, now: &Facts{
				Time: time.Time{}.Add(at), Enabled: true, Legs: []Leg{{Enabled: true}}, PTP: &c.state, PTPConfig: &config.PTPConfig{Socket: c.socket},
				SDP: &sdp.Description{
					Media: sdp.Media{ClockRate: 48000, Clock: sdp.MediaClock{Kind: c.clock}}, Legs: []sdp.Leg{{RefClock: sdp.RefClock{Kind: c.reference}}},
				},
				Receiver: &transport.ReceiverStats{Stream: transport.StreamStats{Timed: true, Lag: c.lag}},
			}}
			synchronization(&j)
		}
		var raised []string
		for _, f := range j.findings {
			raised = append(raised, string(f.code))
		}
		if got := fmt.Sprint(raised); got != c.want {
			t.Errorf("%s: got %s, want %s", name, got, c.want)
		}
	}
}
