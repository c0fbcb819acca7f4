//go:build linux

package integration

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/e2e"
)

// The receiver is disabled, and its monitor follows the clock all the same.
func TestIS12FollowsPTP4L(t *testing.T) {
	t.Parallel()
	e2e.Slow(t)
	e2e.NeedTools(t, "ptp4l")
	plant, dir := e2e.NewPlant(t), t.TempDir()
	host, clocks, socket := plant.Host("node"), plant.Host("clocks"), filepath.Join(dir, "p")
	n := host.Node(fmt.Sprintf("interfaces: [red]\ntai_offset: 0\nptp: {socket: %q}\nreceivers: [{label: rx, format: audio}]", socket))
	m := monitorOf(t, n.Receiver("rx"), 0)
	awaitSource := func(want string) {
		t.Helper()
		for !strings.HasPrefix(strings.ToLower(m.told[ncProperty{m.oid, ncID{4, 10}}]), want) {
			m.receive("the source " + want)
		}
	}

	own := startPTP4L(host, socket, "--clockIdentity", "0a0000.fffe.000001", "--clockClass", "200")
	m.await(syncStatus, 1, "")
	awaitSource(`"0a-`)
	startPTP4L(clocks, filepath.Join(dir, "b"), "--clockIdentity", "0b0000.fffe.000001", "--priority1", "1")
	awaitSource(`"0b-`)
	m.await(syncStatus, 2, "") // A free-running ptp4l never locks.
	own.Stop()
	m.await(syncStatus, 3, "ptp4l")
	awaitSource("null")
	if worsened, overall := m.get(ncID{4, syncStatus + 2}), m.get(ncID{3, 1}); worsened == "0" || overall != "0" {
		t.Errorf("%s transitions, and the overall status %s", worsened, overall)
	}
}
