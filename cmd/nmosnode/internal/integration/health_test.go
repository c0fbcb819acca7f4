package integration

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/e2e"
	"github.com/nmosnode/nmosnode/node"
	"github.com/nmosnode/nmosnode/node/status"
	"github.com/nmosnode/nmosnode/transport/tr02"
)

const (
	healthy   = status.DomainHealthy
	partially = status.DomainPartiallyHealthy
	unhealthy = status.DomainUnhealthy
)

// awaitProblem waits for a problem with a code and words, and with it the states of the link and the connection.
func awaitProblem(t *testing.T, e *e2e.Endpoint, code status.ProblemCode, words string, link, connection status.DomainState) {
	t.Helper()
	type problems struct {
		Domains  status.Domains
		Problems []node.Problem
	}
	awaitStatus(t, e, fmt.Sprintf("%s with %q, link %s and connection %s", code, words, link, connection), func(s problems) bool {
		return s.Domains.Link.State == link && s.Domains.Connection.State == connection &&
			slices.ContainsFunc(s.Problems, func(p node.Problem) bool { return p.Code == code && strings.Contains(p.Message, words) })
	})
}

func TestHealthOfLinks(t *testing.T) {
	t.Parallel()
	e2e.Slow(t)
	r := newRoute(t, routeSetup{})
	r.connect()
	r.a.Blue.Cut()
	awaitProblem(t, r.sender, "interface", "leg 2: interface blue has no carrier", partially, partially)
	awaitProblem(t, r.receiver, "no_packets", "leg 2", healthy, partially)
	var host node.NodeStatus
	if r.sender.Node.Get("/api/v1/node", &host); host.Interfaces[0].Down || !host.Interfaces[1].Down {
		t.Errorf("the interfaces are %+v", host.Interfaces)
	}
	r.a.Red.Cut()
	awaitProblem(t, r.sender, "interface", "leg 1", unhealthy, unhealthy)
	awaitProblem(t, r.receiver, "no_packets", "leg 1", healthy, unhealthy)
	awaitHealth(t, r.sender, node.HealthDown)
	r.a.Red.Mend()
	r.a.Blue.Mend()
	r.sender.Node.WaitOutput(`msg="problem cleared" sender=programme code=interface problem="leg 1: interface red has no carrier`)

	r.a.Blue.Down()
	awaitProblem(t, r.sender, "interface", "leg 2: interface blue is switched off; check the host's", partially, partially)
	r.a.Blue.Up()

	r.a.Run("ip", "link", "set", "red", "mtu", "1300")
	awaitProblem(t, r.sender, "mtu", "the MTU of red, 1300", healthy, healthy)
}

func TestHealthOfAConnection(t *testing.T) {
	t.Parallel()
	e2e.Slow(t)
	r := newRoute(t, routeSetup{})
	const leg = `{"rtcp_enabled":true,` + routeFEC + `}`
	r.connect(leg, leg)
	r.b.Drop(`iifname "blue" ` + routeLoss)
	awaitProblem(t, r.receiver, "leg_loss", "leg 2", healthy, partially)
	// The output is whole and both legs are up, so the engine alone would announce no alarm.
	awaitReceiver(t, r.receiver, "a minor alarm", func(s node.ReceiverStatus) bool { return s.Legs[0].RTCP.TR02.Alarm == tr02.AlarmMinor })
	r.b.Drop(routeLoss)
	awaitProblem(t, r.receiver, "repaired_loss", "FEC", healthy, partially)
	r.receiver.Enable(`{"fec_enabled":false}`, `{"fec_enabled":false}`)
	awaitProblem(t, r.receiver, "loss", "missing from the output", healthy, unhealthy)
	awaitHealth(t, r.receiver, node.HealthDegraded)

	refuse := func(name, match string) {
		r.a.Run("nft", fmt.Sprintf("table inet %s { chain out { type filter hook output priority 0; udp dport 5004 %s drop; }; }", name, match))
	}
	refuse("some", `oifname "red" numgen inc mod 20 == 0`)
	awaitProblem(t, r.sender, "send_refused", "leg 1", healthy, partially)
	refuse("every", `oifname "blue"`)
	awaitProblem(t, r.sender, "socket", "leg 2: the system refuses", healthy, unhealthy)
	r.feed.Pause()
	awaitSender(t, r.sender, "the input to stop", func(s node.SenderStatus) bool {
		return s.Health == node.HealthDown && s.Domains.Stream.State == unhealthy && strings.Contains(s.Domains.Stream.Message, "has stopped")
	})
}

func TestWhatTheHostsQueueDropsIsAProblem(t *testing.T) {
	t.Parallel()
	e2e.Slow(t)
	e2e.NeedTools(t, "tc")
	r := newRoute(t, routeSetup{})
	r.connect()
	// The queue is shorter than the socket's buffer, so every send succeeds.
	shaper := r.a.Start("tc", "qdisc", "add", "dev", "red", "root", "tbf", "rate", "100kbit", "burst", "4k", "limit", "4k")
	if shaper.Wait() != 0 {
		e2e.Missing(t, "needs the kernel's tbf: %s", shaper.Output())
	}
	awaitProblem(t, r.sender, "queue", "in the queue of red", healthy, partially)
}

func TestASilentLegSaysWhy(t *testing.T) {
	t.Parallel()
	e2e.Slow(t)
	r := newRoute(t, routeSetup{})
	r.b.Sysctl("net/ipv4/conf/all/rp_filter", "1")
	r.sender.Enable(`{"destination_ip":"198.51.100.2"}`, `{"destination_ip":"203.0.113.2"}`)
	r.a.Feed(r.input, routeRate)
	for words, leg2 := range map[string]string{
		"packets arrive from 203.0.113.1, but source_ip is 203.0.113.9": `"source_ip":"203.0.113.9","destination_port":5004`,
		"198.51.100.1 is on the subnet of red":                          `"source_ip":"198.51.100.1","destination_port":6004`,
		"rp_filter drops packets from 192.0.2.9":                        `"source_ip":"192.0.2.9","destination_port":6004`,
	} {
		r.receiver.Enable(`{"rtp_enabled":true}`, `{"rtp_enabled":true,"interface_ip":"203.0.113.2",`+leg2+`}`)
		awaitProblem(t, r.receiver, "no_packets", words, healthy, partially)
	}
}

// A sender that cannot keep up leaves media out, with no gap in its sequence numbers to show it.
func TestHealthOfASenderThatHasSkipped(t *testing.T) {
	t.Parallel()
	e2e.Slow(t)
	e2e.NeedTools(t, "sh")
	h := e2e.Local(t)
	n := webNode(h, "tone")
	awaitHealth(t, n.Sender("tone"), node.HealthOK)
	h.Run("sh", "-c", fmt.Sprintf("kill -STOP %d; sleep 1.2; kill -CONT %[1]d", n.Pid()))
	n.WaitOutput(`msg="problem raised" sender=tone code=skipped`)
}
