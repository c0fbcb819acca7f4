package integration

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/e2e"
)

// relayNode starts a node that passes a numbered stream from its sender to its receiver, and checks the output.
func relayNode(t *testing.T, options e2e.NodeOptions) (n *e2e.Node, config string, whole func()) {
	h := e2e.Local(t)
	input, port, checker := h.FreeAddr(), h.FreePort(), h.Checker()
	config = fmt.Sprintf(`
senders:
  - {label: tx, input: "udp://%s", legs: 1, enabled: true, transport_params: [{destination_ip: 127.0.0.1, destination_port: %d}]}
receivers:
  - {label: rx, output: "udp://%s", legs: 1, enabled: true, transport_params: [{destination_port: %[2]d}]}
`, input, port, checker.Addr())
	n = h.NodeWith(config, options)
	n.Sender("tx")
	feed := h.Feed(input, 500)
	checker.WaitMore(20)
	return n, config, func() {
		checker.WaitMore(20)
		checker.Whole(feed)
	}
}

func TestReloadOnHangup(t *testing.T) {
	t.Parallel()
	n, config, whole := relayNode(t, e2e.NodeOptions{Env: []string{"NMOSNODE_LOG_FORMAT=json"}})
	reload := func(config, logged string, wantExtra int) {
		t.Helper()
		before := strings.Count(n.Output(), logged)
		n.WriteConfig(config)
		n.Signal(syscall.SIGHUP)
		e2e.Eventually(t, logged, func() bool { return strings.Count(n.Output(), logged) > before })
		if code, _ := n.Request("GET", "/api/v1/receivers/extra", ""); code != wantExtra {
			t.Errorf("the extra receiver: %d, want %d", code, wantExtra)
		}
	}
	reload(config+"  - {label: extra}", `"reloaded"`, http.StatusOK)
	reload(config+"  - {lable: other}", "the old configuration stays in force", http.StatusOK)
	reload(config, `"reloaded"`, http.StatusNotFound)
	whole()

	if code := n.Stop(); code != 0 {
		t.Errorf("exit code %d after SIGTERM", code)
	}
	for line := range strings.Lines(n.Output()) {
		if !json.Valid([]byte(line)) {
			t.Errorf("not a line of JSON: %s", line)
		}
	}
	if first, _, _ := strings.Cut(n.Output(), "\n"); !strings.Contains(first, "--interface") {
		t.Errorf("the first line does not say how to reach a network: %s", first)
	}
}

func TestSecondCopyStopsBeforeItSends(t *testing.T) {
	t.Parallel()
	h := e2e.Local(t)
	sink, taken := h.Sink(), h.Listen("127.0.0.1:0")
	refusesToServe(t, strings.Replace(toneTo(sink), "legs", "enabled: true, legs", 1)+"listen: "+taken.Addr().String(), "address already in use")
	if sink.Len() > 0 {
		t.Errorf("%d packets were sent", sink.Len())
	}
}

func TestSecondCopyOnTheDefaultPortStopsBeforeItSends(t *testing.T) {
	t.Parallel()
	h := e2e.NewPlant(t).Host("a")
	h.Listen(h.Red.IPv4.String() + ":8080")
	config := "interfaces: [red]\nregistry: off\nsenders: [{label: tx, input: tone, enabled: true}]"
	p := h.Start(e2e.Binary(t), "serve", "--config", e2e.WriteFile(t, "node.yaml", config))
	if code, log := p.Wait(), p.Output(); code != exitFailure || !strings.Contains(log, "address already in use") || strings.Contains(log, "resumed") {
		t.Errorf("exit code %d, want a refusal before the sender starts:\n%s", code, log)
	}
}

func TestStoredRoutesReturnWhileThePortIsTaken(t *testing.T) {
	t.Parallel()
	h := e2e.Local(t)
	sink := h.Sink()
	n := h.Node(toneTo(sink) + "state_dir: " + t.TempDir())
	n.Sender("tx").Enable()
	second := h.Start(e2e.Binary(t), "serve", "--config", n.ConfigPath)
	if code, log := second.Wait(), second.Output(); code != exitFailure || !strings.Contains(log, "state_dir") || strings.Contains(log, "resumed") {
		t.Errorf("a second copy ended with %d, want a refusal before the sender starts:\n%s", code, log)
	}

	n.Kill()
	taken := h.Listen(strings.TrimPrefix(n.URL, "http://"))
	h.Start(e2e.Binary(t), "serve", "--config", n.ConfigPath).WaitOutput("address already in use")
	sink.WaitMore(100)
	taken.Close()
	e2e.Wait(t, "the APIs", func() error {
		resp, err := h.Client.Get(n.URL + "/healthz")
		if err == nil {
			resp.Body.Close()
		}
		return err
	})
}

// Under a cap on memory, requests past each limit are refused, and the stream loses nothing.
func TestLimitsUnderAMemoryCap(t *testing.T) {
	t.Parallel()
	e2e.NeedTools(t, "prlimit")
	wrapper := []string{"prlimit", "--data=" + fmt.Sprint(512<<20)}
	if strings.Contains(e2e.Local(t).Run("go", "version", "-m", e2e.Binary(t)), "-race=true") {
		wrapper = nil // The race detector maps far more than it uses.
	}
	n, _, whole := relayNode(t, e2e.NodeOptions{Wrapper: wrapper})
	staged, bulk := n.Receiver("rx").Path+"/staged", "/x-nmos/connection/v1.1/bulk/receivers"
	sdp := func(text string) string { return e2e.ConnectBody("", "v=0\n"+text) }
	for _, c := range []struct {
		method, path, body string
		code               int
	}{
		{"PATCH", staged, strings.Repeat("[", 1<<20), 400},
		{"PATCH", staged, `{"transport_params":[` + strings.Repeat(`{"a":1e99},`, 90_000) + `{}]}`, 400},
		{"PATCH", staged, `{"transport_params":[{"destination_port":1e999999999}]}`, 400},
		{"PATCH", staged, sdp(strings.Repeat("a=x\n", 200_000)), 400},
		{"PATCH", staged, sdp(strings.Repeat("m=video 1 RTP/AVP 33\n", 1000)), 400},
		{"POST", bulk, "[" + strings.Repeat("{},", 5<<20) + "{}]", 400},
	} {
		if code, answer := n.Request(c.method, c.path, c.body); code != c.code || len(answer) > 500 {
			t.Errorf("%.60s: %d %.600s", c.body, code, answer)
		}
	}

	open := func(header string) net.Conn {
		conn, err := n.Host.DialContext(t.Context(), "tcp", strings.TrimPrefix(n.URL, "http://"))
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { conn.Close() })
		_ = conn.SetDeadline(time.Now().Add(e2e.Patience))
		_, _ = io.WriteString(conn, header) // It may be refused already.
		return conn
	}
	post := func(size int) string {
		return fmt.Sprintf("POST %s HTTP/1.1\r\nHost: node\r\nContent-Length: %d\r\n\r\n", bulk, size)
	}
	for header, want := range map[string]string{
		post(1 << 30): "413", "GET / HTTP/1.1\r\nHost: " + strings.Repeat("x", 80<<10) + "\r\n\r\n": "431",
	} {
		if answer, _ := io.ReadAll(io.LimitReader(open(header), 12)); string(answer) != "HTTP/1.1 "+want {
			t.Errorf("%.60q: %q", header, answer)
		}
	}
	// Forty bodies that never end would take 600 MB, and the silent connections are past their limit.
	spaces := bytes.Repeat([]byte(" "), 15<<20)
	var wg sync.WaitGroup
	for range 40 {
		conn := open(post(16 << 20))
		wg.Go(func() { _, _ = conn.Write(spaces) })
	}
	wg.Wait()
	for range 1100 {
		open("")
	}
	n.Host.Client.CloseIdleConnections()
	n.Receiver("rx").Enable()
	whole()
}
