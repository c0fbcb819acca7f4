package node

import (
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/nmosnode/nmosnode/node/status"
	"github.com/nmosnode/nmosnode/transport/tr02"
)

// eventsSince returns the recent events as text, and the next cursor.
func (r *rig) eventsSince(cursor Time) (texts []string, next Time) {
	for _, e := range r.Events(cursor) {
		text := fmt.Sprintln(e.Type, e.Label, e.Health)
		if e.Problem != nil {
			text += string(e.Problem.Code)
		}
		texts, cursor = append(texts, strings.Join(strings.Fields(text), " ")), e.Time
	}
	return texts, cursor
}

func TestProblemsAreLoggedAndKeptWithNoOneAsking(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, strings.Replace(basic, "label: rx", "legs: 1, label: rx", 1))
		var cursor Time
		expect := func(want ...string) {
			t.Helper()
			pass(3*time.Second + time.Millisecond) // Never at a sample, or the order would be open.
			var got []string
			got, cursor = r.eventsSince(cursor)
			equal(t, "events", got, want)
		}
		expect("started")
		r.patch("rx", object(enable))
		expect("activated rx", "health_changed rx ok")
		r.m.with(func() { r.m.silent["rx"] = true })
		expect("problem_raised rx no_packets", "health_changed rx down")
		r.m.with(func() { r.m.silent["rx"] = false })
		expect("problem_cleared rx no_packets", "health_changed rx ok")
		const words = `receiver=rx code=no_packets problem="leg 1: the stream to 198.51.100.1:5004 on red has stopped`
		contains(t, r.m.logged(), `level=ERROR msg="problem raised" `+words, `level=INFO msg="problem cleared" `+words)
		equal(t, "log lines", strings.Count(r.m.logged(), words), 2)

		r.m.with(func() { r.m.busy["tx"] = true })
		r.refused("tx", object(enable), 500, busyPort)
		expect("failed tx")
		equal(t, "a bad reload fails", r.Reload(decodeConfig(t, "senders: [{label: tx}]")) != nil, true)
		expect("failed")
		equal(t, "a reload", r.Reload(decodeConfig(t, strings.Replace(basic, "label: rx", "label: new", 1))), nil)
		expect("removed rx", "added new", "reloaded")
	})
}

func TestDomainsFollowAnActivationAtOnceAndALinkWhileDisabled(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, basic)
		pass(time.Second + time.Millisecond)
		var changes recorder
		defer r.Subscribe(changes.add, DomainsChanged)()
		cut := blueLink
		cut.Down = true
		r.m.setLinks(redLink, cut)
		r.m.options.LinksChanged()
		changes.expect(t, "domains changed rx", "domains changed tx")
		has(t, r.endpoint("rx").Domains(), `{"link":{"state":"partially_healthy"},"connection":{"state":"inactive"},
			"synchronization":{"state":"inactive"},"stream":{"state":"inactive"},"synchronization_source":"internal"}`)

		var atActivation status.DomainState
		defer r.Watch(func(e Event) { atActivation = e.Endpoint.Domains().Connection.State })()
		r.patch("rx", object(enable))
		equal(t, "the connection", atActivation, status.DomainPartiallyHealthy)
		equal(t, "TR-02's alarm", r.m.stream("rx").alarm, tr02.AlarmMinor)
	})
}

func TestADisabledEndpointIsNotSampled(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, basic)
		r.patch("tx", object(enable))
		pass(time.Second)
		rx, tx := &r.endpoint("rx").monitor.latest, &r.endpoint("tx").monitor.latest
		disabled, enabled := rx.Load(), tx.Load()
		pass(time.Minute)
		equal(t, "sampled again", []bool{rx.Load() != disabled, tx.Load() != enabled}, []bool{false, true})
	})
}
