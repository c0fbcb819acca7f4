package integration

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/e2e"
	"github.com/nmosnode/nmosnode/node/status"
)

// try runs a command that may fail, and returns its exit code and what it printed.
func (o operator) try(line string) (int, string) {
	p := o.host.StartCmd(o.command(line))
	return p.Wait(), p.Output()
}

func TestEveryViewTellsOfTheSameFault(t *testing.T) {
	t.Parallel()
	r := newRoute(t, routeSetup{node: "label: n"})
	n := r.receiver.Node
	desk := operator{t, r.plant.Host("desk"), []string{"--node", r.sender.Node.URL, "--node", n.URL}}

	// Nothing feeds the sender yet. The route is made all the same.
	code, out := desk.try("connect programme monitor --media-timeout 100ms")
	if code != 0 {
		t.Fatalf("without media, connect exited %d:\n%s", code, out)
	}
	wantPhrases(t, out, "no media reaches n/monitor", "sender n/programme: stream error [no_input]",
		"receiver n/monitor: connection error [no_packets]", "is connected to n/programme")
	r.play()
	if code, out = desk.try("connect programme monitor --check --media-timeout 1m"); code != 0 || strings.Contains(out, "warning") {
		t.Errorf("with media, connect exited %d:\n%s", code, out)
	}
	var before []status.Event
	n.Get("/api/v1/events", &before)

	// Both legs lose the same fifth.
	r.b.Drop("udp dport 5004 " + e2e.RTPSequence + " & 127 < 26")
	var loss status.Problem
	e2e.Wait(t, "an event of the loss", func() error {
		var events []status.Event
		n.Get(fmt.Sprint("/api/v1/events?since=", before[len(before)-1].Time), &events)
		i := slices.IndexFunc(events, func(e status.Event) bool {
			return e.Type == status.EventProblemRaised && e.Label == "monitor" && e.Problem.Code == "loss"
		})
		if i < 0 {
			return fmt.Errorf("the events are %+v", events)
		}
		loss = *events[i].Problem
		return nil
	})
	e2e.Wait(t, "status --check to fail with the loss", func() error {
		if code, out := desk.try("status --check monitor"); code != exitUnhealthy || !strings.Contains(out, " degraded ") ||
			!strings.Contains(out, "connection error [loss]: "+loss.Message) {
			return fmt.Errorf("it exited %d:\n%s", code, out)
		}
		return nil
	})
	who := fmt.Sprintf(`id=%q,label="monitor"`, r.receiver.ID)
	e2e.Wait(t, "the metrics to show the loss", func() error {
		metrics := n.Must("GET", "/metrics", "")
		for _, want := range []string{
			`health{` + who + `,state="degraded"} 1`,
			`domain_state{domain="connection",` + who + `,state="unhealthy"} 1`,
			`domain_state{domain="link",` + who + `,state="healthy"} 1`,
			`problem_info{code="loss",domain="connection",` + who + `,severity="error"} 1`,
		} {
			if !strings.Contains(metrics, "\nnmosnode_receiver_"+want+"\n") {
				return errors.New("they lack " + want)
			}
		}
		return nil
	})

	// A receiver that is disabled is no fault.
	desk.run("disconnect monitor")
	desk.run("status --check monitor")
}
