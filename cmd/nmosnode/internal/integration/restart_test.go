package integration

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/e2e"
	"github.com/nmosnode/nmosnode/node"
)

// toneTo is the configuration of a one-leg sender "tx" whose "auto" is a sink.
func toneTo(sink *e2e.Sink) string {
	return fmt.Sprintf("senders:\n  - {label: tx, input: tone, legs: 1, transport_params: [{destination_ip: %s, destination_port: %d}]}\n",
		sink.Addr.Addr(), sink.Addr.Port())
}

// serialBody activates a receiver with a serial number in its sender_id.
func serialBody(serial int) string {
	return fmt.Sprintf(`{"sender_id":"00000000-0000-4000-8000-%012d",%s}`, serial, e2e.Immediately)
}

// diskStalled is how a node says that it goes on without its disk. Other tests' writes can cause that.
const diskStalled = "the disk has not answered"

// activationClient activates its receivers again and again: one by PATCH, several in bulk.
type activationClient struct {
	receivers          []*e2e.Endpoint
	sent, acknowledged int
}

func (c *activationClient) runUntilKilled(t *testing.T, n *e2e.Node, started func()) {
	defer started()
	for {
		c.sent++
		method, path, body := http.MethodPatch, c.receivers[0].Path+"/staged", serialBody(c.sent)
		if len(c.receivers) > 1 {
			var entries []string
			for _, r := range c.receivers {
				entries = append(entries, fmt.Sprintf(`{"id":%q,"params":%s}`, r.ID, body))
			}
			method, path, body = http.MethodPost, "/x-nmos/connection/v1.1/bulk/receivers", "["+strings.Join(entries, ",")+"]"
		}
		request, _ := http.NewRequestWithContext(t.Context(), method, n.URL+path, strings.NewReader(body))
		response, err := n.Host.Client.Do(request)
		if err != nil {
			return
		}
		response.Body.Close()
		switch warning := response.Header.Get("Warning"); {
		case response.StatusCode == http.StatusOK && warning == "":
			c.acknowledged = c.sent
			started()
		case response.StatusCode == http.StatusOK && strings.Contains(warning, diskStalled):
			time.Sleep(100 * time.Millisecond) // The node has said that this one is not stored.
		default:
			t.Errorf("%s: %s %v", path, response.Status, response.Header)
			return
		}
	}
}

// check requires the last acknowledged activation or a later one, and a bulk request whole.
func (c *activationClient) check(t *testing.T, n *e2e.Node) {
	var serials []int
	for _, r := range c.receivers {
		var active struct {
			SenderID string `json:"sender_id"`
		}
		n.Get(r.Path+"/active", &active)
		var serial int
		_, _ = fmt.Sscanf(active.SenderID, "00000000-0000-4000-8000-%d", &serial) // Null leaves 0.
		serials = append(serials, serial)
	}
	if serials[0] < c.acknowledged || serials[0] > c.sent || slices.Min(serials) != slices.Max(serials) {
		t.Fatalf("activation %d was acknowledged and %d sent, but the receivers have %v", c.acknowledged, c.sent, serials)
	}
}

func TestAcknowledgedActivationsSurviveKills(t *testing.T) {
	t.Parallel()
	e2e.Slow(t)
	kills := 20
	if e2e.InCI() {
		kills = 200
	}
	h := e2e.Local(t)
	sink := h.Sink()
	config := fmt.Sprintf("state_dir: %q\n%sreceivers:\n", t.TempDir(), toneTo(sink))
	for i := range 10 {
		config += fmt.Sprintf("  - {label: r%d}\n", i)
	}
	n := h.Node(config)
	n.Sender("tx").Enable()
	clients := []*activationClient{{}, {}, {}}
	for i := range 10 {
		c := clients[min(i, 2)]
		c.receivers = append(c.receivers, n.Receiver(fmt.Sprint("r", i)))
	}

	random := rand.New(rand.NewPCG(8, 200))
	var gaps []time.Duration
	for range kills {
		var wg sync.WaitGroup
		// However busy the machine, each kill comes after at least one answer.
		answered := make(chan struct{})
		started := sync.OnceFunc(func() { close(answered) })
		for _, c := range clients {
			wg.Go(func() { c.runUntilKilled(t, n, started) })
		}
		<-answered
		time.Sleep(time.Duration(random.Int64N(int64(30 * time.Millisecond))))
		n.Kill()
		killed := time.Now()
		wg.Wait()
		e2e.Eventually(t, "a start with the disk", func() bool {
			n.Start()
			n.WaitOutput("msg=serving")
			stalled := strings.Contains(n.Output(), diskStalled)
			if stalled {
				n.Kill()
			}
			return !stalled
		})
		for _, c := range clients {
			c.check(t, n)
		}
		// Whatever the old process sent has long been read, so these are new.
		sink.WaitMore(2)
		gaps = append(gaps, time.Since(killed))
	}
	slices.Sort(gaps)
	total := clients[0].acknowledged + clients[1].acknowledged + clients[2].acknowledged
	if total < kills {
		t.Errorf("only %d requests were acknowledged", total)
	}
	t.Logf("%d kills among %d requests; on air again within %v at the median, %v at most", kills, total, gaps[kills/2], gaps[kills-1])
}

func nodeStatus(n *e2e.Node) (status node.NodeStatus) {
	n.Get("/api/v1/node", &status)
	return status
}

// refusesToServe requires that serve ends at once with a configuration, and says why.
func refusesToServe(t *testing.T, config, reason string) {
	t.Helper()
	p := e2e.Local(t).Start(e2e.Binary(t), "serve", "--config", e2e.WriteFile(t, "node.yaml", config+"\nregistry: off"))
	if code := p.Wait(); code != exitFailure || !strings.Contains(p.Output(), reason) {
		t.Errorf("exit code %d, want %q in:\n%s", code, reason, p.Output())
	}
}

func TestStateDirectoryIsGuarded(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	config, path := fmt.Sprintf("state_dir: %q\nreceivers: [{label: rx}]\n", dir), filepath.Join(dir, "state.jsonl")
	n := e2e.Local(t).Node(config)
	rx := n.Receiver("rx")
	rx.Patch(serialBody(1))
	rx.Patch(serialBody(2))
	refusesToServe(t, config+"listen: 127.0.0.1:0", "another process is using it")
	n.Stop()

	whole := e2e.ReadFile(t, path)
	if err := os.Truncate(path, int64(len(whole)-9)); err != nil {
		t.Fatal(err)
	}
	n.Start()
	(&activationClient{[]*e2e.Endpoint{rx}, 1, 1}).check(t, n)
	n.WaitOutput("damaged state set aside")
	if health := n.Must("GET", "/healthz", ""); !strings.Contains(health, "state.jsonl.damaged-") {
		t.Error(health)
	}
	n.Stop()

	if err := os.WriteFile(path, []byte(`{"format":"nmosnode-state","version":2}`), 0o600); err != nil {
		t.Fatal(err)
	}
	refusesToServe(t, config+"listen: 127.0.0.1:0", "version 2 of the format nmosnode-state")
}

func TestFullOrReadOnlyDisk(t *testing.T) {
	t.Parallel()
	e2e.NeedNamespaces(t)
	e2e.NeedTools(t, "unshare", "nsenter", "mount")
	h, dir := e2e.Local(t), t.TempDir()
	// The small disk is mounted in a name space of its own, which ends with the test.
	keeper := h.Start("unshare", "--mount", "sh", "-c", `mount -t tmpfs -o size=64k none "$0" && echo mounted && exec sleep 600`, dir)
	keeper.WaitOutput("mounted")
	inside := []string{"nsenter", "--mount", "--target", fmt.Sprint(keeper.Pid())}
	shell := func(script string) { h.RunCmd(exec.Command(inside[0], append(inside[1:], "sh", "-c", script, dir)...)) }

	sink := h.Sink()
	n := h.NodeWith(fmt.Sprintf("state_dir: %q\n%sreceivers: [{label: rx}]", dir, toneTo(sink)), e2e.NodeOptions{Wrapper: inside})
	n.Sender("tx").Enable()
	client := &activationClient{receivers: []*e2e.Endpoint{n.Receiver("rx")}}
	survives := func(cause, mend string) {
		t.Helper()
		e2e.Eventually(t, "a warning of "+cause, func() bool {
			client.sent++
			code, answer := h.Curl("-i", "-X", "PATCH", "-d", serialBody(client.sent), n.URL+client.receivers[0].Path+"/staged")
			return code == http.StatusOK && strings.Contains(answer, "not stored") && strings.Contains(answer, cause)
		})
		n.WaitOutput("state cannot be stored")
		if status := nodeStatus(n); !strings.Contains(status.State.Error, cause) || len(status.Problems) != 1 {
			t.Errorf("%+v", status.State)
		}
		sink.WaitMore(10)
		shell(mend)
		n.WaitOutput("state is stored again")
		n.Kill()
		client.acknowledged = client.sent
	}

	shell(`cat /dev/zero >"$0/filler"; true`)
	survives("no space left", `rm "$0/filler"`)
	shell(`mount -o remount,ro "$0"`)
	n.Start()
	client.check(t, n)
	survives("read-only", `mount -o remount,rw "$0"`)
	n.Start()
	client.check(t, n)
}

func TestInterfaceMissingAtBootIsWaitedFor(t *testing.T) {
	t.Parallel()
	plant := e2e.NewPlant(t)
	a, b := plant.Host("a"), plant.Host("b")
	tx := a.Node(fmt.Sprintf("interfaces: [red, blue]\nstate_dir: %q\nsenders: [{label: tx, input: tone}]", t.TempDir()))
	rx := b.Node("interfaces: [red, blue]\nreceivers: [{label: rx, format: audio}]").Receiver("rx")
	tx.Sender("tx").Enable()
	rx.Connect(tx.Sender("tx"))
	legsUp := func(want ...bool) {
		t.Helper()
		e2e.Eventually(t, fmt.Sprint("legs up: ", want), func() bool {
			var status node.ReceiverStatus
			rx.Status(&status)
			return status.Legs[0].Up == want[0] && status.Legs[1].Up == want[1]
		})
	}
	legsUp(true, true)
	tx.Kill()
	legsUp(false, false)

	// Red has the address of the APIs too, and still blue goes on air without it.
	a.Red.Unplug()
	again := a.Start(e2e.Binary(t), "serve", "--config", tx.ConfigPath)
	again.WaitOutput("interface red is missing")
	legsUp(false, true)
	a.Red.Plug()
	legsUp(true, true)
	again.WaitOutput("msg=serving")
}
