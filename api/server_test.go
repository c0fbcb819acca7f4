package api

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"path"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/nmosnode/nmosnode/node"
)

// bench is a server for a real node on loopback, with senders "tx" and "one/leg" and a receiver "rx".
type bench struct {
	*Server
	t *testing.T
	// tx and rx are paths below a version of the Connection API.
	tx, rx string
}

const v11 = "/x-nmos/connection/v1.1"

func newBench(t *testing.T, origins ...string) *bench {
	t.Helper()
	n, err := node.New(t.Context(), node.Config{
		Registry: "off", Workers: 1, CORSOrigins: origins,
		Senders: []node.SenderConfig{
			{EndpointConfig: node.EndpointConfig{Label: "tx"}, Input: "tone"},
			{EndpointConfig: node.EndpointConfig{Label: "one/leg", Legs: 1}, Input: "bars", FECProfile: "h701"},
		},
		Receivers: []node.ReceiverConfig{{EndpointConfig: node.EndpointConfig{Label: "rx", Format: node.FormatAudio}}},
	}, node.Options{})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = n.Close() })
	return &bench{
		NewServer(n, Options{}), t,
		"/single/senders/" + n.Endpoints(node.Sender)[0].ID(), "/single/receivers/" + n.Endpoints(node.Receiver)[0].ID(),
	}
}

// call makes a request that must get the code, and checks what every response must have.
func (b *bench) call(method, path, body string, code int, headers ...string) *httptest.ResponseRecorder {
	b.t.Helper()
	r := httptest.NewRequest(method, path, strings.NewReader(body))
	r.Host = "192.0.2.1:8080"
	for i := 0; i < len(headers); i += 2 {
		r.Header.Set(headers[i], headers[i+1])
	}
	w := httptest.NewRecorder()
	b.Handler().ServeHTTP(w, r)
	if w.Code != code || w.Header().Get("Access-Control-Allow-Origin") == "" {
		b.t.Fatalf("%s %s: %d %v %.300s, want %d", method, path, w.Code, w.Header(), w.Body, code)
	}
	if code >= 400 {
		var fault map[string]any
		err := json.Unmarshal(w.Body.Bytes(), &fault)
		if _, hasDebug := fault["debug"]; err != nil || fault["code"] != float64(code) || fault["error"] == "" || !hasDebug ||
			w.Header().Get("Content-Type") != "application/json" {
			b.t.Errorf("%s %s: not the NMOS error form: %s", method, path, w.Body)
		}
	}
	return w
}

func wantHeader(t *testing.T, w *httptest.ResponseRecorder, name, want string) {
	t.Helper()
	if got := w.Header().Get(name); got != want {
		t.Errorf("%s is %q, want %q", name, got, want)
	}
}

func TestSlashesAndMethods(t *testing.T) {
	b := newBench(t)
	want := b.call("GET", v11+b.tx+"/staged", "", 200).Body.String()
	for _, path := range []string{v11 + b.tx + "/staged/", v11 + "/" + b.tx + "//staged//"} {
		for _, method := range []string{"GET", "PATCH"} {
			if got := b.call(method, path, "\ufeff{}", 200).Body.String(); got != want {
				t.Errorf("%s %s: %s", method, path, got)
			}
		}
	}
	b.call("HEAD", v11+b.tx+"/active/", "", 200)
	file := b.call("GET", v11+b.tx+"/transportfile/", "", 200)
	wantHeader(t, file, "Content-Type", "application/sdp")
	wantHeader(t, file, "Cache-Control", "no-cache")

	wantHeader(t, b.call("GET", v11+"/bulk/senders", "", 405), "Allow", "POST, OPTIONS")
	wantHeader(t, b.call("PATCH", v11+b.rx+"/active", "{}", 405), "Allow", "GET, HEAD, OPTIONS")
	b.call("BREW", v11, "", 405)
	for _, path := range []string{
		"/nothing", "/x-nmos/connection/v1.2", v11 + "/single/senders//staged", v11 + b.rx + "/transportfile",
		"/x-nmos/connection/v1.0" + b.tx + "/transporttype", v11 + strings.Replace(b.tx, "senders", "receivers", 1),
	} {
		b.call("GET", path, "", 404)
	}
	b.call("OPTIONS", "/nothing", "", 404)
}

func TestPreflight(t *testing.T) {
	b := newBench(t)
	for path, methods := range map[string]string{b.rx + "/staged": "GET, HEAD, PATCH, OPTIONS", "/bulk/receivers/": "POST, OPTIONS"} {
		w := b.call("OPTIONS", v11+path, "", 200, "Origin", "null", "Access-Control-Request-Headers", "x-trace")
		wantHeader(t, w, "Access-Control-Allow-Origin", "*")
		wantHeader(t, w, "Access-Control-Allow-Methods", methods)
		wantHeader(t, w, "Access-Control-Allow-Headers", "Content-Type, Accept, Authorization, x-trace")
	}
}

func TestConfiguredOrigins(t *testing.T) {
	b := newBench(t, "https://a.example", "https://b.example")
	const bulk = v11 + "/bulk/senders"
	w := b.call("POST", bulk, "[]", 200, "Origin", "https://b.example")
	wantHeader(t, w, "Access-Control-Allow-Origin", "https://b.example")
	wantHeader(t, w, "Vary", "Origin")
	b.call("POST", bulk, "[]", 200)
	b.call("POST", bulk, "[]", 200, "Origin", "http://192.0.2.1:8080") // The node's own page.
	for _, origin := range []string{"https://c.example", "null"} {
		wantHeader(t, b.call("GET", v11, "", 200, "Origin", origin), "Access-Control-Allow-Origin", "https://a.example")
		b.call("OPTIONS", bulk, "", 403, "Origin", origin)
		b.call("POST", bulk, "[]", 403, "Origin", origin)
	}
}

func TestStatusFollowsAStream(t *testing.T) {
	b := newBench(t)
	held, err := net.ListenUDP("udp4", net.UDPAddrFromAddrPort(netip.MustParseAddrPort("127.0.0.1:0")))
	if err != nil {
		t.Fatal(err)
	}
	activate := fmt.Sprintf(`{"master_enable":true,"activation":{"mode":"activate_immediate"},"transport_params":[{@"destination_port":%d},{"rtp_enabled":false}]}`,
		held.LocalAddr().(*net.UDPAddr).Port)
	b.call("PATCH", v11+b.rx+"/staged", strings.Replace(activate, "@", "", 1), 500)
	held.Close()
	b.call("PATCH", v11+b.rx+"/staged", strings.Replace(activate, "@", "", 1), 200)
	b.call("PATCH", v11+b.tx+"/staged", strings.Replace(activate, "@", `"destination_ip":"127.0.0.1",`, 1), 200)

	var status node.Status
	for deadline := time.Now().Add(30 * time.Second); len(status.Receivers) == 0 || status.Receivers[0].Health != node.HealthOK ||
		status.Senders[0].Health != node.HealthOK || status.Receivers[0].Packets == 0; {
		if err := json.Unmarshal(b.call("GET", "/api/v1/status", "", 200).Body.Bytes(), &status); err != nil || time.Now().After(deadline) {
			t.Fatalf("%+v, %v", status, err)
		}
		time.Sleep(10 * time.Millisecond)
	}
	tx, rx := status.Senders[0], status.Receivers[0]
	if rx.SSRC != tx.SSRC || rx.Legs[0].Source != tx.Legs[0].Source || rx.Legs[0].Packets == 0 || rx.Legs[1].Enabled ||
		status.Senders[1].Health != node.HealthDisabled {
		t.Errorf("%+v", status)
	}
	for _, path := range []string{"senders/tx", "senders/" + tx.ID, "senders/one%2Fleg/", "receivers/rx", "receivers", "node"} {
		b.call("GET", "/api/v1/"+path, "", 200)
	}
	b.call("GET", "/api/v1/senders/rx", "", 404)
	if got := b.call("GET", "/healthz", "", 200).Body.String(); got != `{"status":"ok","problems":[]}`+"\n" {
		t.Error(got)
	}
}

func TestBodyLimits(t *testing.T) {
	b := newBench(t)
	padded := func(body string, size int) string { return body + strings.Repeat(" ", size-len(body)) }
	b.call("PATCH", v11+b.rx+"/staged", padded("{}", maxBody), 200)
	b.call("PATCH", v11+b.rx+"/staged", padded("{}", maxBody+1), 413)
	b.call("POST", v11+"/bulk/receivers", padded("[]", 2*maxBody), 200)
	b.call("POST", v11+"/bulk/receivers", padded("[]", maxBulkBody+1), 413)

	for size, code := range map[int]string{maxBody: "200", maxBody + 1: "413"} {
		entry := fmt.Sprintf(`[{"id":%q,"params":%s}}]`, path.Base(b.rx), padded("{", size-1))
		if got := b.call("POST", v11+"/bulk/receivers", entry, 200).Body.String(); !strings.Contains(got, `"code":`+code) {
			t.Errorf("an entry of %d bytes: %s", size, got)
		}
	}

	// While large bodies have taken all the memory that they may, an ordinary one still passes.
	b.bodyBytes.Add(totalBodyBytes)
	b.call("PATCH", v11+b.rx+"/staged", padded("{}", maxBody), 503)
	b.call("PATCH", v11+b.rx+"/staged", padded("{}", freeBodyBytes), 200)
	if left := b.bodyBytes.Load(); left != totalBodyBytes {
		t.Errorf("%d bytes of the budget were not given back", left-totalBodyBytes)
	}
}

// pipeListener serves connections in memory, and so in virtual time.
type pipeListener chan net.Conn

func (l pipeListener) Accept() (net.Conn, error) {
	if conn, ok := <-l; ok {
		return conn, nil
	}
	return nil, net.ErrClosed
}

func (l pipeListener) Close() error   { close(l); return nil }
func (l pipeListener) Addr() net.Addr { return &net.TCPAddr{} }

// inVirtualTime runs a test against a server with room for so many connections.
// dial opens one and sends text on it.
func inVirtualTime(t *testing.T, room int, test func(b *bench, dial func(text string) net.Conn)) {
	b := newBench(t)
	synctest.Test(t, func(t *testing.T) {
		b.t, b.connections.limit = t, room
		listener := make(pipeListener)
		go func() { _ = b.http.Serve(&limitedListener{listener, b.connections}) }()
		defer func() { _ = b.Shutdown(context.Background()) }()
		test(b, func(text string) net.Conn {
			client, server := net.Pipe()
			listener <- server
			_, _ = io.WriteString(client, text) // A refused connection is closed first.
			synctest.Wait()
			time.Sleep(time.Millisecond)
			return client
		})
	})
}

// outcome returns the status of the next response, or 0 if the connection is closed instead.
func outcome(conn net.Conn) int {
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	if err != nil {
		return 0
	}
	defer response.Body.Close()
	return response.StatusCode
}

const (
	wholeRequest   = "GET /x-nmos HTTP/1.1\r\nHost: node\r\n\r\n"
	stalledRequest = "POST " + v11 + "/bulk/senders HTTP/1.1\r\nHost: node\r\nContent-Length: 2\r\n\r\n["
)

func TestSlowClientsAreCutOff(t *testing.T) {
	inVirtualTime(t, maxConnections, func(b *bench, dial func(string) net.Conn) {
		for _, c := range []struct {
			text  string
			code  int
			after time.Duration
		}{{"GET /x-nmos HTTP/1.1\r\n", 0, headerTimeout}, {stalledRequest, 408, bodyTimeout}} {
			start := time.Now()
			if code := outcome(dial(c.text)); code != c.code || time.Since(start) != c.after {
				b.t.Errorf("%q: %d after %v", c.text, code, time.Since(start))
			}
		}
	})
}

func TestTheOldestConnectionMakesRoom(t *testing.T) {
	const health = "GET /healthz HTTP/1.1\r\nHost: node\r\n\r\n"
	// Silent, slow with its header, slow with its body, and not reading.
	for _, slow := range []string{"G", "GET / HTTP/1.1\r\n", stalledRequest, wholeRequest} {
		inVirtualTime(t, 3, func(b *bench, dial func(string) net.Conn) {
			start := time.Now()
			oldest := dial(slow)
			dial(slow)
			dial(slow)
			probe, controller := dial(health[:1]), dial(stalledRequest)
			dial(slow) // It takes the place of a slow one, not that of the probe which has yet to ask.
			_, _ = io.WriteString(probe, health[1:])
			_, _ = io.WriteString(controller, "]")
			codes := []int{outcome(oldest), outcome(probe), outcome(controller)}
			if fmt.Sprint(codes) != "[0 200 200]" || time.Since(start) > time.Second || b.connections.status().Dropped != 3 {
				b.t.Errorf("%q: outcomes %v after %v, %+v", slow, codes, time.Since(start), b.connections.status())
			}
			b.connections.closeAll()
		})
	}
}

func TestAClientThatDoesNotReadIsReportedAndHoldsNoBody(t *testing.T) {
	inVirtualTime(t, maxConnections, func(b *bench, dial func(string) net.Conn) {
		var logged strings.Builder
		b.log = slog.New(slog.NewTextHandler(&logged, nil))
		entry := `{"id":"5709255c-c0ae-4e1e-99a0-e872e83e48e0","params":{}}`
		body := "[" + strings.Repeat(entry+",", 100) + strings.Repeat(" ", 2*freeBodyBytes) + entry + "]"
		dial(fmt.Sprintf("POST %s/bulk/senders HTTP/1.1\r\nHost: node\r\nContent-Length: %d\r\n\r\n%s", v11, len(body), body))
		time.Sleep(stallTime)
		synctest.Wait()
		if got := b.connections.status(); got.Stalls != 1 || !strings.Contains(logged.String(), "does not read") || b.bodyBytes.Load() != 0 {
			b.t.Errorf("%+v, %d bytes of bodies, log %s", got, b.bodyBytes.Load(), &logged)
		}
		grace, cancel := context.WithTimeout(context.Background(), time.Second)
		defer cancel()
		start := time.Now()
		if err := b.Shutdown(grace); err != nil || time.Since(start) != time.Second {
			b.t.Errorf("Shutdown took %v: %v", time.Since(start), err)
		}
	})
}

func TestTheOldestResponseMakesRoom(t *testing.T) {
	const size = 2 * freeResponseBytes
	inVirtualTime(t, maxConnections, func(b *bench, dial func(string) net.Conn) {
		b.responses.limit = 2 * size
		common := make([]byte, size)
		own := b.routes.With(b.responses.apply)
		own.Get("/common", func(w http.ResponseWriter, _ *http.Request) { writeBody(w, 200, "text/plain", common) })
		own.Get("/own", func(w http.ResponseWriter, _ *http.Request) { writeBody(w, 200, "text/plain", make([]byte, size)) })
		var clients []net.Conn
		for _, path := range []string{"own", "own", "common", "common", "common", "own"} {
			clients = append(clients, dial("GET /"+path+" HTTP/1.1\r\nHost: node\r\n\r\n"))
		}
		var codes []int
		for _, client := range clients {
			codes = append(codes, outcome(client))
		}
		synctest.Wait()
		if fmt.Sprint(codes) != "[0 0 200 200 200 200]" || b.responses.used != 0 || b.connections.status().Dropped != 2 {
			b.t.Errorf("outcomes %v, %d bytes still held, %+v", codes, b.responses.used, b.connections.status())
		}
	})
}

func TestRequestsThatWaitShareTheNextResponse(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		made := 0
		handler := shared(func(w http.ResponseWriter, r *http.Request) {
			made++
			fmt.Fprint(w, made, r.Header.Get("Accept"))
			time.Sleep(time.Second)
		}, "Accept")
		var wg sync.WaitGroup
		answers := make([]string, 5)
		for i, accept := range []string{"a", "a", "b", "a", "b"} {
			wg.Go(func() {
				r, w := httptest.NewRequest(http.MethodGet, "/", nil), httptest.NewRecorder()
				r.Header.Set("Accept", accept)
				handler(w, r)
				answers[i] = w.Body.String()
			})
			synctest.Wait()
		}
		wg.Wait()
		if fmt.Sprint(answers) != "[1a 2a 3b 2a 3b]" {
			t.Errorf("answers %v", answers)
		}
	})
}

func TestRefusalsCannotFloodTheLog(t *testing.T) {
	var l logLimiter
	start, logged := time.Now(), 0
	for range 1000 {
		if ok, _ := l.allow(start); ok {
			logged++
		}
	}
	if ok, skipped := l.allow(start.Add(time.Second)); logged != linesEachSecond || !ok || skipped != 1000-linesEachSecond {
		t.Errorf("logged %d, then %v with %d skipped", logged, ok, skipped)
	}
}
