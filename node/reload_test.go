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
		"  - {label: early, input: tone}\n  - {label: late, input: tone}": `sender "late": input: a pipe cannot loop`,
	} {
		err := r.Reload(decodeConfig(t, strings.Replace(beforeReload, "gone", "new", 1)+extra))
		contains(t, fmt.Sprint(err), words)
	}
	if r.table.Load() != before || r.m.stream("gone").closed || !r.m.stream("early").closed || len(r.Config().Senders) != 2 {
		t.Error("a failed reload left a trace")
	}
	r.patch("gone", object(enable))
}

// reloadAside starts a reload, and returns once it has ended or is held up.
func (r *rig) reloadAside(config string) <-chan error {
	cfg, done := decodeConfig(r.t, config), make(chan error, 1)
	go func() { done <- r.Reload(cfg) }()
	synctest.Wait()
	return done
}

func TestAReloadThatWaitsHoldsUpNothingElse(t *testing.T) {
	const before = "registry: off" + basic + "  - {label: old}\n"
	after := strings.Replace(before, "{label: old}", "{label: new, output: 'udp://slow.example:9'}", 1)
	for _, hook := range []string{"lookup slow.example", "close old"} {
		synctest.Test(t, func(t *testing.T) {
			r := start(t, before)
			old, release := r.endpoint("old"), r.m.hold(hook)
			defer release()
			done := r.reloadAside(after)

			r.patch("tx", object(enable))
			r.patch("rx", scheduled(ScheduledRelative, "1:0"))
			if _, err := old.Patch(V11, []byte(`{}`)); (err != nil) != (hook == "close old") {
				t.Errorf("%s: a PATCH of the outgoing receiver gives %v", hook, err)
			}
			equal(t, "reloads that have ended", len(done), 0)
			equal(t, "receivers in the status", len(r.Status().Receivers), 2)
			r.Publish(at("0.0.0.0:81"))
			r.m.setLinks(link("red", 0xa, "198.51.100.2"), blueLink)
			pass(usualInterval)
			r.onAir("rx", true)
			equal(t, "source", r.m.sending("tx").Legs[0].Interface.Addr.String(), "198.51.100.2")
			has(t, r.resource("self", ""), `{"href":"http://198.51.100.2:81/"}`)

			release()
			equal(t, "the reload's error", <-done, nil)
			// It was resolved before the address changed.
			has(t, r.active("new"), `{"transport_params":[{"interface_ip":"198.51.100.2"},{}]}`)
			if listed := string(r.resource("receivers", "")); !strings.Contains(listed, `"new"`) || strings.Contains(listed, `"old"`) {
				t.Errorf("IS-04 lists %s", listed)
			}
		})
	}
}

const slowLookup = basic + "  - {label: slow, output: 'udp://slow.example:9'}\n"

func TestCloseDoesNotWaitForTheLookupOfAReload(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, basic)
		release := r.m.hold("lookup slow.example")
		done := r.reloadAside(slowLookup)
		equal(t, "Close", r.Close(), nil)
		release()
		equal(t, "the reload", <-done, errStopped)
		equal(t, "streams that were opened", len(r.m.streams), 2)
		equal(t, "a later reload, even a bad one", r.Reload(Config{ID: "bad"}), errStopped)
	})
}

func TestASlowReloadDoesNotUndoALaterOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, basic)
		release := r.m.hold("lookup slow.example")
		done := r.reloadAside(slowLookup)
		equal(t, "the later reload", r.Reload(decodeConfig(t, basic+"  - {label: later}\n")), nil)
		release()
		equal(t, "the slow reload", <-done, nil)
		equal(t, "in force", r.Endpoints(Receiver)[1].Label(), "later")
	})
}

func TestASenderThatSaidByeStaysOffAir(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, basic)
		r.patch("tx", object(enable))
		r.endpoint("tx").retire()
		r.takeOffAir(r.Endpoints(Sender), new(table))
		r.m.setLinks(link("red", 0xa, "198.51.100.2"), blueLink)
		pass(usualInterval)
		equal(t, "legs on air", len(r.m.sending("tx").Legs), 0)
	})
}
