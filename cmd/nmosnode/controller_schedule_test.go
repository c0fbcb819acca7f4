package main

import (
	"strings"
	"testing"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/e2e"
)

// A vendorNode never carries out a scheduled activation, so these tests race no clock.

// newStudio returns a node with running multicast senders s1 to s3 (ids 610 to 612) and
// receivers r1 and r2, after the given commands.
func newStudio(t *testing.T, lines ...string) *vendorNode {
	t.Helper()
	n := newVendorNode(t, "a")
	for _, number := range []string{"1", "2", "3"} {
		n.sender("s"+number, true, "232.0.0."+number)
	}
	n.receiver("r1", "10.1.0.2")
	n.receiver("r2", "10.1.0.2")
	for _, line := range lines {
		n.control(t, 0, line)
	}
	n.takePatches()
	return n
}

// edit changes an endpoint as another controller, or a fault, might.
func (n *vendorNode) edit(label string, change func(*vendorEndpoint)) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, e := range n.endpoints {
		if e.label == label {
			change(e)
		}
	}
}

func (n *vendorNode) wantScheduled(t *testing.T, want string) {
	t.Helper()
	n.mu.Lock()
	defer n.mu.Unlock()
	var labels []string
	for _, e := range n.endpoints {
		if e.staged["activation"].(jsonObject)["mode"] != nil {
			labels = append(labels, e.label)
		}
	}
	if got := strings.Join(labels, " "); got != want {
		t.Errorf("scheduled: %q, want %q", got, want)
	}
}

func TestScheduledUnicastConnectsGetPortsOfTheirOwn(t *testing.T) {
	const first, second = "connect s1 r1 --unicast --at +1h", "connect s2 r2 --unicast --at +1h"
	wantPhrases(t, newStudio(t, first).control(t, 0, second), "sending (10.1.0.2:6006)")
	wantPhrases(t, newStudio(t, first, "cancel r1").control(t, 0, second), "sending (10.1.0.2:6000)")

	n := newStudio(t, first)
	n.edit("r1", func(e *vendorEndpoint) {
		leg := vendorLegs(e.staged)[0]
		leg["interface_ip"], leg["destination_port"] = "auto", "auto"
	})
	wantPhrases(t, n.control(t, 0, second), "sending (10.1.0.2:6006)")
}

func TestAScheduledSwitchIsWithdrawnWhole(t *testing.T) {
	var (
		change = []string{"connect s1 r1 --unicast", "connect s2 r1 --unicast --at +1h"}
		leave  = []string{"connect s1 r1 --unicast", "disconnect r1 --at +1h"}
		move   = []string{"connect s1 r1", "connect s1 r1 --multicast 232.0.0.9 --at +1h"}
		shared = []string{"connect s1 r2 --at +1h", "connect s1 r1 --multicast 232.0.0.9 --at +1h --force"}
		swap   = []string{"connect s1 r1 --unicast", "connect s1 r2 --at +1h --force", "connect s2 r1 --unicast --at +1h"}
	)
	for _, c := range []struct {
		name               string
		before             []string
		line, prints, left string
	}{
		{"a change of sender", change, "cancel r1", "sender a/s1 will not switch", ""},
		{"a disconnect", leave, "cancel r1", "sender a/s1 will not switch", ""},
		{"a move of group", move, "cancel r1", "sender a/s1 will not switch", ""},
		{"a sender alone", change, "cancel s1", "sender a/s1 will not switch", "s2 r1"},
		{"a sender that another receiver awaits", shared, "cancel r1", "a/s1 keeps its activation", "s1 r2"},
		{"all who await a sender", shared, "cancel r1 r2", "sender a/s1 will not switch", ""},
		{"a sender that leaves for another receiver", swap, "cancel r1", "a/s1 keeps its activation", "s1 r2"},
		{"forced to a third sender", change, "connect s3 r1 --force", "sender a/s1 is stopped", ""},
		{"forced to the present sender", change, "connect s1 r1 --force", "cancelled the activation of a/s2", ""},
		{"forced to another time", change, "connect s2 r1 --unicast --force --at +2h", "sender a/s1 will be stopped", "s1 s2 r1"},
		{"forced off", change, "disconnect r1 --force", "sender a/s1 is stopped", ""},
		{"forced over a disconnect", leave, "connect s1 r1 --force", "cancelled the activation of a/s1", ""},
	} {
		t.Run(c.name, func(t *testing.T) {
			n := newStudio(t, c.before...)
			wantPhrases(t, n.control(t, 0, c.line), c.prints)
			n.wantScheduled(t, c.left)
		})
	}
	t.Run("a sender that moves at another time", func(t *testing.T) {
		n := newStudio(t, move...)
		n.edit("s1", func(e *vendorEndpoint) { e.staged["activation"].(jsonObject)["activation_time"] = "1896099999:0" })
		wantPhrases(t, n.control(t, 0, "cancel r1"), "a/s1 keeps its activation")
		n.wantScheduled(t, "s1")
	})
	t.Run("a sender that refuses", func(t *testing.T) {
		n := newStudio(t, change...)
		n.edit("s2", func(e *vendorEndpoint) { e.refuse = true })
		wantPhrases(t, n.control(t, exitFailure, "cancel r1"), "may still switch: sender a/s2")
		n.wantScheduled(t, "s2")
	})
}

func TestConnectRefusesASenderThatIsScheduledToMove(t *testing.T) {
	n := newStudio(t, "connect s1 r1 --multicast 232.0.0.9 --at +1h")
	for _, line := range []string{"connect s1 r2", "connect s1 r2 --at +1h"} {
		wantPhrases(t, n.control(t, exitFailure, line), "sender a/s1: an activation is scheduled")
	}
	n.wantPatches(t)
}

func TestConnectCutsOffNoScheduledReceiver(t *testing.T) {
	const move = "connect s1 r1 --multicast 232.0.0.9"
	for _, on := range []bool{true, false} {
		n := newStudio(t, "connect s1 r2 --at +1h")
		n.edit("s1", func(e *vendorEndpoint) { e.active["master_enable"] = on })
		wantPhrases(t, n.control(t, exitFailure, move), "cut off a/r2, which is to take it at 2030-")
		n.wantPatches(t)
		n.control(t, 0, "connect s1 r1")
		n.control(t, 0, "cancel r2")
		n.control(t, 0, move)
	}
}

func TestConnectFromAFileKeepsTheSenderThatItDescribes(t *testing.T) {
	const present = "m=video 6000 RTP/AVP 33\nc=IN IP4 10.1.0.2\n"
	for media, kept := range map[string]bool{
		present: true,
		present + "a=source-filter: incl IN IP4 * 10.1.0.1\n": true,
		present + "a=source-filter: incl IN IP4 * 10.1.0.7\n": false,
		"m=video 6000 RTP/AVP 33\nc=IN IP4 0.0.0.0\n":         true,
		"m=video 7000 RTP/AVP 33\nc=IN IP4 10.1.0.2\n":        false,
	} {
		n := newStudio(t, "connect s1 r1 --unicast")
		stdout, _ := control(t, 0, "connect", "--sdp", e2e.WriteFile(t, "saved.sdp", "v=0\n"+media), "r1", "--node", n.URL)
		if strings.Contains(stdout, "a/s1 is stopped") == kept || strings.Contains(stdout, "connected to a/s1") != kept {
			t.Errorf("for\n%sgot\n%s", media, stdout)
		}
	}
}

func TestAForcedConnectFromAFileStopsASenderThatWasScheduledToStop(t *testing.T) {
	n := newStudio(t, "connect s1 r1 --unicast", "disconnect r1 --at +1h")
	file := e2e.WriteFile(t, "other.sdp", "v=0\nm=video 7000 RTP/AVP 33\nc=IN IP4 10.1.0.2\n")
	stdout, _ := control(t, 0, "connect", "--sdp", file, "r1", "--force", "--node", n.URL)
	wantPhrases(t, stdout, "a/s1 is stopped")
	n.wantScheduled(t, "")
}
