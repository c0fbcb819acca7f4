package integration

import (
	"encoding/json"
	"fmt"
	"os/exec"
	"strings"
	"testing"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/controller"
	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/e2e"
)

// operator runs the built binary's commands on a host.
type operator struct {
	t     *testing.T
	host  *e2e.Host
	flags []string
}

func (o operator) command(line string) *exec.Cmd {
	return exec.Command(e2e.Binary(o.t), append(strings.Fields(line), o.flags...)...)
}

func (o operator) run(line string) string {
	o.t.Helper()
	return o.host.RunCmd(o.command(line))
}

// waitFor waits until an endpoint is in a state, and returns its status.
func (o operator) waitFor(name, state string) (status controller.Status) {
	o.t.Helper()
	e2e.Wait(o.t, name+" to be "+state, func() error {
		var report struct{ Endpoints []controller.Status }
		if err := json.Unmarshal([]byte(o.run("status --json "+name)), &report); err != nil {
			o.t.Fatal(err)
		}
		if status = report.Endpoints[0]; string(status.State) != state {
			return fmt.Errorf("it is %s", status.State)
		}
		return nil
	})
	return status
}

// wantPhrases requires each phrase in a text, however the text is spaced.
func wantPhrases(t *testing.T, text string, phrases ...string) {
	t.Helper()
	for _, phrase := range phrases {
		if !strings.Contains(strings.Join(strings.Fields(text), " "), phrase) {
			t.Errorf("missing %q in\n%s", phrase, text)
		}
	}
}

func TestOperatorRoutesUnicastOnLoopback(t *testing.T) {
	t.Parallel()
	h := e2e.Local(t)
	a := h.Node(`
label: a
senders:
  - {label: tone, input: tone, transport_params: [{fec_enabled: true, rtcp_enabled: true}, {}]}`)
	b := h.Node(fmt.Sprintf(`
label: b
receivers:
  - {label: speaker, format: audio, transport_params: [{destination_port: %d}, {destination_port: %d}]}`, h.FreePort(), h.FreePort()))
	o := operator{t, h, []string{"--node", a.URL, "--node", b.URL}}

	wantPhrases(t, o.run("connect tone speaker --unicast --at +300ms --wait"), "sender a/tone is sending", "receiver b/speaker is connected to a/tone")
	status := o.waitFor("speaker", "ok")
	if c := status.Counters; c == nil || c.Packets == 0 || c.BitsPerSecond == nil || len(status.Legs) != 2 || status.Legs[1].Lost == nil {
		t.Errorf("status %+v", status)
	}
	// The receiver had the old SDP, so parity arrives only if the scheduled move covered its ports.
	e2e.Eventually(t, "parity on leg 1", func() bool {
		var s struct {
			Legs []struct {
				FEC int `json:"fec_packets"`
			}
		}
		b.Receiver("speaker").Status(&s)
		return s.Legs[0].FEC > 0
	})
	wantPhrases(t, o.run("list"), "a sender tone audio/L24 on b/speaker", "b receiver speaker audio on a/tone")

	watch := h.StartCmd(o.command("status --watch --interval 100ms"))
	watch.WaitOutput(" up")
	o.run("disconnect speaker")
	o.waitFor("tone", "disabled")
	b.Stop()
	watch.WaitOutput("unknown")
	if code := watch.Stop(); code != 0 {
		t.Errorf("--watch exited %d", code)
	}
}

func TestOperatorDiscoversAndRoutesAcrossAPlant(t *testing.T) {
	t.Parallel()
	p := e2e.NewPlant(t)
	a, b := p.Host("a"), p.Host("b")
	const both = "\ninterfaces: [red, blue]\nregistry: auto\n"
	nodeA := a.Node("label: a" + both + "senders: [{label: tone, input: tone}, {label: cue, input: tone}, {label: talk, input: tone, legs: 1}]")
	nodeB := b.Node("label: b" + both + "receivers: [{label: main, format: audio}, {label: left, format: audio}, {label: right, format: audio}]")

	desk := operator{t, p.Host("desk"), nil}
	e2e.Eventually(t, "both nodes to be discovered", func() bool {
		list := desk.host.StartCmd(desk.command("list"))
		return list.Wait() == 0 && strings.Contains(list.Output(), "tone") && strings.Contains(list.Output(), "main")
	})
	desk.run("connect tone main")
	desk.flags = []string{"--node", nodeA.URL, "--node", nodeB.URL}
	desk.waitFor("main", "ok")

	// Both receivers would listen on the default port.
	desk.run("connect cue left --unicast")
	desk.run("connect talk right --unicast")
	left, right := desk.waitFor("left", "ok"), desk.waitFor("right", "ok")
	if got, want := left.Legs[0].Destination+" "+left.Legs[1].Destination+" "+right.Legs[0].Destination,
		fmt.Sprintf("%s:5004 %s:5004 %[1]s:5010", b.Red.IPv4, b.Blue.IPv4); got != want || right.Legs[1].Enabled {
		t.Errorf("legs %s, want %s; leg 2 of right: %+v", got, want, right.Legs[1])
	}

	b.Blue.Cut()
	desk.waitFor("main", "degraded")
	check := desk.host.StartCmd(desk.command("status --check main"))
	if code := check.Wait(); code != exitUnhealthy || !strings.Contains(check.Output(), "DOWN") {
		t.Errorf("--check exited %d:\n%s", code, check.Output())
	}
}
