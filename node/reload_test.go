package node

import (
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/nmosnode/nmosnode/transport"
)

const beforeReload = `
interfaces: [red, blue]
receivers:
  - {label: kept}
  - {label: tuned, max_skew: 10ms}
  - {label: moved, transport_params: [{destination_port: 6000}]}
  - {label: gone}
senders:
  - {label: relay, input: "receiver:kept", enabled: true}
  - {label: follower, input: "receiver:tuned", enabled: true}
`

func TestReloadTouchesOnlyWhatDiffers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, beforeReload)
		for _, e := range r.Endpoints(Receiver) {
			r.patch(e.Label(), object(enable, onLeg1(`"destination_port":7000`)))
		}
		r.patch("tuned", object(onLeg1(`"destination_port":8000`), activationAt(ScheduledRelative, "10:0")))
		kept, relay, tuned, gone := r.endpoint("kept").Snapshot(), r.endpoint("relay").Snapshot(), r.endpoint("tuned"), r.endpoint("gone")
		var events []string
		defer r.Watch(func(e Event) {
			if e.Type != Activated {
				events = append(events, fmt.Sprint(e.Type == Added, " ", e.Endpoint.Label()))
			}
		})()

		after := strings.NewReplacer("10ms", "20ms", "6000", "6500", "gone", "new").Replace(beforeReload) + "workers: 200"
		if err := r.Reload(decodeConfig(t, after)); err != nil {
			t.Fatal(err)
		}
		if r.endpoint("kept").Snapshot() != kept || r.endpoint("relay").Snapshot() != relay || r.m.stream("kept").closed {
			t.Error("an endpoint that did not change was touched")
		}
		equal(t, "events", events, []string{"false gone", "true tuned", "true moved", "true new", "true follower"})
		if !r.m.stream("gone").closed || r.Endpoint(Receiver, gone.ID()) != nil {
			t.Error("the removed receiver is still there")
		}
		if _, err := gone.Patch(V11, []byte(object(enable))); err == nil {
			t.Error("the removed receiver took a PATCH")
		}
		if now := r.endpoint("tuned"); now.ID() != tuned.ID() || now.Snapshot().Version <= tuned.Snapshot().Version {
			t.Error("the replaced receiver lost its id, or its version did not rise")
		}
		equal(t, "the route of a replaced receiver", r.m.receiving("tuned").Legs[0].RTP.Port(), 7000)
		has(t, r.active("moved"), `{"master_enable":false,"transport_params":[{"destination_port":6500},{}]}`)
		equal(t, "the relay of a replaced receiver", len(r.m.sending("follower").Legs), 2)
		contains(t, r.m.logged(), "only after a restart\" keys=[workers]")

		pass(10 * time.Second)
		equal(t, "its scheduled activation", r.m.receiving("tuned").Legs[0].RTP.Port(), 8000)
	})
}

// The engine sends no BYE for a sender that is closed beside its successor, but does for one that is disabled.
func TestReloadDisablesASenderWhoseStreamEnds(t *testing.T) {
	const before = `
interfaces: [red]
senders: [{label: tx, input: tone, legs: 1, ttl: 8, enabled: true, transport_params: [{destination_ip: 232.1.1.1, rtcp_enabled: true}]}]
`
	for _, c := range []struct {
		from, to string
		ends     bool
	}{
		{"ttl: 8", "ttl: 9", false},
		{"rtcp_enabled: true", "rtcp_enabled: true, fec_enabled: true", false},
		{" enabled: true", " enabled: false", true},
		{"232.1.1.1", "232.1.1.2", true},
	} {
		synctest.Test(t, func(t *testing.T) {
			r := start(t, before)
			var old *modelStream
			r.m.with(func() { old = r.m.streams["tx"] })
			if err := r.Reload(decodeConfig(t, strings.Replace(before, c.from, c.to, 1))); err != nil {
				t.Fatal(err)
			}
			equal(t, "disabled for "+c.to, len(old.params.(transport.SenderParams).Legs) == 0, c.ends)
		})
	}
}

func TestBadReloadChangesNothing(t *testing.T) {
	r := start(t, beforeReload)
	before := r.table.Load()
	r.m.with(func() { r.m.broken["late"] = true })
	for extra, words := range map[string]string{
		"  - {label: relay, input: tone}":                                 `"relay" is also the label of senders[0]`,
		"  - {label: early, input: tone}\n  - {label: late, input: tone}": `sender "late": input: address already in use`,
	} {
		err := r.Reload(decodeConfig(t, strings.Replace(beforeReload, "gone", "new", 1)+extra))
		contains(t, fmt.Sprint(err), words)
	}
	if r.table.Load() != before || r.m.stream("gone").closed || !r.m.stream("early").closed || len(r.Config().Senders) != 2 {
		t.Error("a failed reload left a trace")
	}
	r.patch("gone", object(enable))
}
