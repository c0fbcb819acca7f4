package health

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/node/internal/netif"
	"github.com/nmosnode/nmosnode/node/internal/resolve"
	"github.com/nmosnode/nmosnode/node/is05"
	"github.com/nmosnode/nmosnode/transport"
)

// rigStep is the time between a rig's samples.
const rigStep = 100 * time.Millisecond

// rig is an endpoint of two legs, on which packets flow while its stats say so.
type rig struct {
	t *testing.T
	Facts
	// tx or rx is in use.
	tx      transport.SenderStats
	rx      transport.ReceiverStats
	monitor Monitor
	verdict Verdict
	events  []string
}

func newRig(t *testing.T, kind is05.Kind) *rig {
	r := &rig{t: t, Facts: Facts{Time: time.Unix(1e9, 0), Enabled: true, Setup: &resolve.Endpoint{Kind: kind}}}
	if kind == is05.Sender {
		r.Setup.Sender = new(resolve.Sender)
	} else {
		r.Setup.Receiver = new(resolve.Receiver)
	}
	for i, name := range []string{"red", "blue"} {
		r.Legs = append(r.Legs, Leg{Enabled: true, Interface: name, Destination: netip.AddrPortFrom(netip.AddrFrom4([4]byte{232, 0, 0, byte(i + 1)}), 5004)})
		subnet := netip.PrefixFrom(netip.AddrFrom4([4]byte{10, byte(i + 1), 0, 1}), 24)
		r.Links = append(r.Links, netif.Match{Link: netif.Link{Name: name, MTU: 1500, Subnets: []netip.Prefix{subnet}}})
		r.tx.Legs[i].Enabled, r.rx.Legs[i].Enabled, r.rx.Legs[i].Up = true, true, true
	}
	r.tx.Enabled, r.tx.Input.Flowing, r.rx.Enabled, r.rx.Flowing = true, true, true, true
	return r
}

// running returns a rig that has been well for a while.
func running(t *testing.T, kind is05.Kind) *rig {
	r := newRig(t, kind)
	r.run(3 * time.Second)
	r.told("health is ok")
	return r
}

// run takes samples for d, and calls each function before every one.
func (r *rig) run(d time.Duration, each ...func()) {
	for range d / rigStep {
		count := func(flowing bool, packets *uint64) {
			if flowing {
				*packets += 100
			}
		}
		count(r.tx.Input.Flowing, &r.tx.Input.Packets)
		count(r.rx.Flowing, &r.rx.Packets)
		for i := range r.Legs {
			count(r.rx.Legs[i].Up, &r.rx.Legs[i].Packets)
			count(r.tx.Input.Flowing && r.tx.Legs[i].Error == "", &r.tx.Legs[i].Packets)
		}
		for _, f := range each {
			f()
		}
		r.Time, r.TAI = r.Time.Add(rigStep), r.TAI+is05.Time(rigStep)
		r.sample()
	}
}

func (r *rig) sample() {
	facts := r.Facts
	facts.Legs = slices.Clone(r.Legs)
	if r.Setup.Kind == is05.Sender {
		facts.Sender = new(r.tx)
	} else {
		facts.Receiver = new(r.rx)
	}
	verdict, events := r.monitor.Judge(&facts)
	r.verdict = verdict
	for _, e := range events {
		if e.Problem != nil {
			e.Message = fmt.Sprint(strings.TrimPrefix(string(e.Type), "problem_"), " ", e.Problem.Code)
		}
		r.events = append(r.events, e.Message)
	}
}

// arrive says on which legs a receiver's stream arrives.
func (r *rig) arrive(leg1, leg2 bool) {
	r.rx.Legs[0].Up, r.rx.Legs[1].Up, r.rx.Flowing = leg1, leg2, leg1 || leg2
}

// is requires the health, the states of link, connection and stream as BCP-008's numbers, and the codes.
func (r *rig) is(want string) {
	r.t.Helper()
	d := r.verdict.Domains
	got := string(r.verdict.Health) + " "
	for _, state := range []string{string(d.Link.State), string(d.Connection.State), string(d.Stream.State)} {
		got += fmt.Sprint(slices.Index([]string{"inactive", "healthy", "partially_healthy", "unhealthy"}, state))
	}
	for _, p := range r.verdict.Problems {
		got += " " + string(p.Code)
	}
	if got != want {
		r.t.Errorf("got %q, want %q: %+v", got, want, r.verdict.Problems)
	}
}

// says requires words in the message of the connection domain.
func (r *rig) says(words string) {
	r.t.Helper()
	if got := r.verdict.Domains.Connection.Message; !strings.Contains(got, words) {
		r.t.Errorf("no %q in %q", words, got)
	}
}

// told requires the events since its last call.
func (r *rig) told(want ...string) {
	r.t.Helper()
	if !slices.Equal(r.events, want) {
		r.t.Errorf("the events are %q, want %q", r.events, want)
	}
	r.events = nil
}
