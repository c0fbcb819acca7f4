//go:build linux

package integration

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/e2e"
)

// startPTP4L runs ptp4l on a host's red link, free-running, so that it never sets the machine's clock.
func startPTP4L(h *e2e.Host, socket string, args ...string) *e2e.Process {
	p := h.Start("ptp4l", append(strings.Fields(`--free_running 1 -S -2 -q -m -i red --domainNumber 127
		--logAnnounceInterval -4 --announceReceiptTimeout 10 --tx_timestamp_timeout 5000 --fault_reset_interval ASAP`),
		append(args, "--uds_address", socket)...)...)
	p.WaitOutput("port 1")
	p.WaitOutput("port 0") // which is the socket
	return p
}

func TestFollowsPTP4L(t *testing.T) {
	t.Parallel()
	e2e.NeedTools(t, "ptp4l")
	plant, dir := e2e.NewPlant(t), t.TempDir()
	host, clocks := plant.Host("node"), plant.Host("clocks")
	socket, unit := filepath.Join(dir, "p"), host.Unit(dir)
	chmod := func(path string, mode os.FileMode) {
		if err := os.Chmod(path, mode); err != nil {
			t.Fatal(err)
		}
	}
	config := filepath.Join(dir, "node.yaml")
	if err := os.WriteFile(config, []byte(`{interfaces: [red], registry: off, ptp: {socket: p}, senders: [{label: tx, input: tone, enabled: true}]}`), 0o600); err != nil {
		t.Fatal(err)
	}
	chmod(config, 0o644)
	chmod(dir, 0o777)
	log, err := os.Create(filepath.Join(dir, "log"))
	if err != nil {
		t.Fatal(err)
	}
	defer log.Close()
	unit.Start(log, nil, "serve", "--config", "node.yaml")
	e2e.Eventually(t, "the node to serve", func() bool { return strings.Contains(string(e2e.ReadFile(t, log.Name())), "serving") })

	node := &e2e.Node{Host: host, URL: "http://127.0.0.1:8080"}
	tx := node.Sender("tx")
	shows := func(wants ...string) {
		t.Helper()
		e2e.Wait(t, "the node to follow ptp4l", func() error {
			all := tx.SDP() + node.Must("GET", "/x-nmos/node/v1.3/self", "") + node.Must("GET", "/api/v1/senders/tx", "")
			for _, want := range wants {
				if !strings.Contains(all, want) {
					return fmt.Errorf("no %s in %s", want, all)
				}
			}
			return nil
		})
	}
	lost := func(why string) { t.Helper(); shows(why, "ts-refclk:localmac=", `"internal"`, `"degraded"`) }
	follows := func(id string) {
		t.Helper()
		id += "-00-00-ff-fe-00-00-01"
		shows("ts-refclk:ptp=IEEE1588-2008:"+strings.ToUpper(id)+":127", `"gmid":"`+id+`"`, "hears the grandmaster "+id)
	}

	lost("no ptp4l listens")
	first := startPTP4L(clocks, filepath.Join(dir, "a"), "--clockIdentity", "0a0000.fffe.000001")
	follower := startPTP4L(host, socket, "-s")
	chmod(socket, 0o400)
	lost("may not write")
	chmod(socket, 0o666) // as linuxptp 4 makes ptp4lro
	follows("0a")

	first.Stop()
	lost("its port is listening")
	startPTP4L(clocks, filepath.Join(dir, "b"), "--clockIdentity", "0b0000.fffe.000001")
	follows("0b")

	follower.Signal(syscall.SIGSTOP)
	lost("does not answer")
	follower.Kill() // which leaves its socket behind
	lost("no ptp4l listens")
	startPTP4L(host, socket, "-s")
	chmod(socket, 0o666)
	follows("0b")
}
