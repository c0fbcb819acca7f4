package ncp

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/coder/websocket"

	"github.com/nmosnode/nmosnode/node"
)

func receivers(labels ...string) (all []node.ReceiverConfig) {
	for _, label := range labels {
		all = append(all, node.ReceiverConfig{EndpointConfig: node.EndpointConfig{Label: label, Format: node.FormatAudio, Legs: 1}})
	}
	return all
}

func newNode(t *testing.T, cfg node.Config) *node.Node {
	t.Helper()
	cfg.Registry, cfg.Workers = "off", 1
	n, err := node.New(t.Context(), cfg, node.Options{})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = n.Close() })
	return n
}

func newDevice(t *testing.T, n *node.Node) *Device {
	d := New(n)
	t.Cleanup(func() { d.Close(context.Background()) })
	return d
}

// newPair returns a device whose receiver has the oid 100, and its sender 101.
func newPair(t *testing.T) *Device {
	return newDevice(t, newNode(t, node.Config{
		Receivers: receivers("rx"), Senders: []node.SenderConfig{{EndpointConfig: node.EndpointConfig{Label: "tx"}, Input: "tone"}},
	}))
}

// controller is a client on a pipe, which has no buffer: the device's writes wait until it reads.
type controller struct {
	t  *testing.T
	ws *websocket.Conn
	// dropped takes the reason, and ended is closed when the session has.
	dropped chan string
	ended   chan struct{}
	// heard holds the notifications that came before a response, as "OID LEVELpINDEX CHANGE ITEM VALUE".
	heard []string
}

// pipeWriter is the response to a handshake that hands over one end of a pipe.
type pipeWriter struct {
	*httptest.ResponseRecorder
	conn net.Conn
}

func (w pipeWriter) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	return w.conn, bufio.NewReadWriter(bufio.NewReader(w.conn), bufio.NewWriter(w.conn)), nil
}

type roundTripper func(*http.Request) (*http.Response, error)

func (f roundTripper) RoundTrip(r *http.Request) (*http.Response, error) { return f(r) }

func connect(t *testing.T, d *Device) *controller {
	t.Helper()
	return connectWhile(t, d, nil)
}

func connectWhile(t *testing.T, d *Device, mayRead func() error) *controller {
	t.Helper()
	c := &controller{t: t, dropped: make(chan string, 1), ended: make(chan struct{})}
	handshake := func(r *http.Request) (*http.Response, error) {
		near, far := net.Pipe()
		w := pipeWriter{httptest.NewRecorder(), far}
		ws, err := websocket.Accept(w, r, nil)
		if err != nil {
			return nil, err
		}
		go func() {
			defer close(c.ended)
			d.Serve(ws, Client{Socket: far, MayRead: mayRead, MayWrite: func() error { return nil }, Dropped: func(reason string) { c.dropped <- reason }})
		}()
		return &http.Response{StatusCode: w.Code, Header: w.Header(), Body: near}, nil
	}
	//nolint:bodyclose // The WebSocket owns it.
	ws, _, err := websocket.Dial(t.Context(), "ws://node", &websocket.DialOptions{HTTPClient: &http.Client{Transport: roundTripper(handshake)}})
	if err != nil {
		t.Fatal(err)
	}
	ws.SetReadLimit(-1)
	t.Cleanup(func() { _ = ws.CloseNow() })
	c.ws = ws
	return c
}

func (c *controller) send(message string) {
	c.t.Helper()
	if err := c.ws.Write(c.t.Context(), websocket.MessageText, []byte(message)); err != nil {
		c.t.Fatal(err)
	}
}

// receive returns the next message, or "" if that held notifications.
func (c *controller) receive() string {
	c.t.Helper()
	ctx, cancel := context.WithTimeout(c.t.Context(), time.Minute)
	defer cancel()
	_, data, err := c.ws.Read(ctx)
	var message struct{ Notifications []notification }
	if err != nil || json.Unmarshal(data, &message) != nil {
		c.t.Fatalf("%v, %.300s, after %q", err, data, c.heard)
	}
	for _, n := range message.Notifications {
		e := n.Data
		c.heard = append(c.heard, fmt.Sprintf("%d %dp%d %d %s %s", n.OID, e.Property.Level, e.Property.Index, e.Change, encode(e.Index), encode(e.Value)))
	}
	if message.Notifications != nil {
		return ""
	}
	return string(data)
}

func (c *controller) ask(message string) (answer string) {
	c.t.Helper()
	for c.send(message); answer == ""; {
		answer = c.receive()
	}
	return answer
}

// commandText takes a method such as 1m2, and the members of its arguments.
func commandText(oid int, method, args string) string {
	return fmt.Sprintf(`{"handle":7,"oid":%d,"methodId":{"level":%c,"index":%s},"arguments":{%s}}`, oid, method[0], method[2:], args)
}

func commands(list string) string { return `{"messageType":0,"commands":[` + list + `]}` }

// id returns the argument for a property such as 1p6.
func id(property string) string {
	return fmt.Sprintf(`"id":{"level":%c,"index":%s}`, property[0], property[2:])
}

type outcome struct {
	Status       int
	Value        json.RawMessage
	ErrorMessage string
}

func (c *controller) outcomes(list string) (all []outcome) {
	c.t.Helper()
	var message struct{ Responses []struct{ Result outcome } }
	if answer := c.ask(commands(list)); json.Unmarshal([]byte(answer), &message) != nil || message.Responses == nil {
		c.t.Fatalf("%.300s", answer)
	}
	for _, r := range message.Responses {
		all = append(all, r.Result)
	}
	return all
}

// call returns the value of a method that must succeed.
func (c *controller) call(oid int, method, args string) string {
	c.t.Helper()
	got := c.outcomes(commandText(oid, method, args))[0]
	if got.Status != 200 {
		c.t.Fatalf("%d %s %s: %d %s", oid, method, args, got.Status, got.ErrorMessage)
	}
	return string(got.Value)
}

func (c *controller) get(oid int, property string) string {
	c.t.Helper()
	return c.call(oid, "1m1", id(property))
}

func (c *controller) set(oid int, property, value string) {
	c.t.Helper()
	c.call(oid, "1m2", id(property)+`,"value":`+value)
}

func (c *controller) subscribe(oids string) string {
	c.t.Helper()
	return c.ask(`{"messageType":3,"subscriptions":[` + oids + `]}`)
}

// news returns the notifications of all that has happened since the last call.
func (c *controller) news() (heard []string) {
	c.t.Helper()
	c.get(1, "1p2")
	heard, c.heard = c.heard, nil
	return heard
}
