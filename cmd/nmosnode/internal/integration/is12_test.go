package integration

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/coder/websocket"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/e2e"
)

// The first of each domain's properties: its status, which its message and its transition counter follow.
const (
	linkStatus       = 1
	connectionStatus = 4
	syncStatus       = 7
	streamStatus     = 11
)

type ncID struct{ Level, Index int }

type ncProperty struct {
	oid int
	id  ncID
}

type ncResult struct {
	Status       int
	Value        json.RawMessage
	ErrorMessage string
}

// ncController is an IS-12 client.
type ncController struct {
	t  *testing.T
	ws *websocket.Conn
	// told holds the value in each property's last notification.
	told map[ncProperty]string
}

// controlHref returns where IS-04 says that IS-12 is.
func controlHref(n *e2e.Node) string {
	var devices []struct{ Controls []struct{ Type, Href string } }
	n.Get("/x-nmos/node/v1.3/devices", &devices)
	for _, control := range devices[0].Controls {
		if control.Type == "urn:x-nmos:control:ncp/v1.0" {
			return control.Href
		}
	}
	return ""
}

func dialControl(t *testing.T, h *e2e.Host, href string) *ncController {
	t.Helper()
	ws, _, err := websocket.Dial(t.Context(), href, &websocket.DialOptions{HTTPClient: h.Client}) //nolint:bodyclose // The WebSocket owns it.
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = ws.CloseNow() })
	return &ncController{t, ws, map[ncProperty]string{}}
}

func (c *ncController) send(format string, args ...any) {
	c.t.Helper()
	if err := c.ws.Write(c.t.Context(), websocket.MessageText, fmt.Appendf(nil, format, args...)); err != nil {
		c.t.Fatal(err)
	}
}

// receive reads a message, and returns its result if it is a response.
func (c *ncController) receive(awaited string) *ncResult {
	c.t.Helper()
	ctx, cancel := context.WithTimeout(c.t.Context(), e2e.Patience)
	defer cancel()
	var message struct {
		Responses     []struct{ Result ncResult }
		Notifications []struct {
			OID       int
			EventData struct {
				PropertyID ncID
				Value      json.RawMessage
			}
		}
	}
	if _, data, err := c.ws.Read(ctx); err != nil || json.Unmarshal(data, &message) != nil {
		c.t.Fatalf("waiting for %s: %v %s; so far %v", awaited, err, data, c.told)
	}
	for _, n := range message.Notifications {
		c.told[ncProperty{n.OID, n.EventData.PropertyID}] = string(n.EventData.Value)
	}
	if len(message.Responses) == 0 {
		return nil
	}
	return &message.Responses[0].Result
}

const ncCommand = `{"handle":1,"oid":%d,"methodId":{"level":%d,"index":%d},"arguments":{%s}}`

func (c *ncController) try(oid int, method ncID, args string) (result *ncResult) {
	c.t.Helper()
	for c.send(`{"messageType":0,"commands":[`+ncCommand+`]}`, oid, method.Level, method.Index, args); result == nil; {
		result = c.receive("a response")
	}
	return result
}

func (c *ncController) call(oid int, method ncID, args string) json.RawMessage {
	c.t.Helper()
	result := c.try(oid, method, args)
	if result.Status != http.StatusOK {
		c.t.Fatalf("%d %v %s: %d %s", oid, method, args, result.Status, result.ErrorMessage)
	}
	return result.Value
}

func (id ncID) argument() string {
	return fmt.Sprintf(`"id":{"level":%d,"index":%d}`, id.Level, id.Index)
}

// ncMonitor is the monitor of an endpoint, on a session that is subscribed to it.
type ncMonitor struct {
	*ncController
	oid int
}

// monitorOf sets the reporting delay too, in seconds.
func monitorOf(t *testing.T, e *e2e.Endpoint, delay int) ncMonitor {
	t.Helper()
	c := dialControl(t, e.Node.Host, controlHref(e.Node))
	var found []struct{ OID int }
	members := c.call(1, ncID{2, 3}, fmt.Sprintf(`"role":%q,"caseSensitive":true,"matchWholeString":true,"recurse":true`, e.ID))
	if json.Unmarshal(members, &found) != nil || len(found) != 1 {
		t.Fatalf("the monitors of %s: %s", e.ID, members)
	}
	m := ncMonitor{c, found[0].OID}
	c.send(`{"messageType":3,"subscriptions":[%d]}`, m.oid)
	m.set(ncID{3, 3}, fmt.Sprint(delay))
	return m
}

func (m ncMonitor) get(id ncID) string {
	m.t.Helper()
	return string(m.call(m.oid, ncID{1, 1}, id.argument()))
}

func (m ncMonitor) set(id ncID, value string) {
	m.t.Helper()
	m.call(m.oid, ncID{1, 2}, id.argument()+`,"value":`+value)
}

// await waits for the notifications that give a domain a status, with some text in its message.
func (m ncMonitor) await(domain, status int, text string) {
	m.t.Helper()
	what, deadline := fmt.Sprintf("4p%d to be %d, with %q", domain, status, text), time.Now().Add(e2e.Patience)
	for m.told[ncProperty{m.oid, ncID{4, domain}}] != fmt.Sprint(status) || !strings.Contains(m.told[ncProperty{m.oid, ncID{4, domain + 1}}], text) {
		if m.receive(what); time.Now().After(deadline) {
			m.t.Fatalf("waiting for %s; so far %v", what, m.told)
		}
	}
}

// counter returns one of the packet counters of the method 4m1.
func (m ncMonitor) counter(name string) uint64 {
	m.t.Helper()
	var counters []struct {
		Name  string
		Value uint64
	}
	_ = json.Unmarshal(m.call(m.oid, ncID{4, 1}, ""), &counters) // What is not there fails below.
	for _, c := range counters {
		if c.Name == name {
			return c.Value
		}
	}
	m.t.Fatalf("no counter %s in %v", name, counters)
	return 0
}

func TestIS12FollowsAReceiversPacketsAndLinks(t *testing.T) {
	t.Parallel()
	e2e.Slow(t)
	plant := e2e.NewPlant(t)
	a, b := plant.Host("a"), plant.Host("b")
	tx := a.Node(`interfaces: [red, blue]` + "\n" + `senders: [{label: tx, input: tone, enabled: true}]`).Sender("tx")
	rx := b.Node(`interfaces: [red, blue]` + "\n" + `receivers: [{label: rx, format: audio, ` + routeSkew + `}]`).Receiver("rx")
	m := monitorOf(t, rx, 1)

	rx.Patch(e2e.ConnectBody(tx.ID, strings.ReplaceAll(tx.SDP(), "a=ptime:1", "a=ptime:0.125")))
	m.await(streamStatus, 2, "ptime")
	rx.Connect(tx)
	m.await(streamStatus, 1, "")
	m.await(connectionStatus, 1, "")

	b.Blue.Cut()
	m.await(linkStatus, 2, "blue")
	m.await(connectionStatus, 2, "")
	loss := b.Drop("udp dport 5004 " + e2e.RTPSequence + " & 15 == 0")
	m.await(connectionStatus, 3, "")
	e2e.Eventually(t, "lost packets", func() bool { return m.counter("output") > 0 && m.counter("leg1") > 0 })
	loss.Remove()
	b.Blue.Mend()
	m.await(linkStatus, 1, "Previously: ")

	rx.Disable()
	m.await(connectionStatus, 0, "Previously: ")
	m.await(streamStatus, 0, "")
	if overall, links := m.get(ncID{3, 1}), m.get(ncID{4, linkStatus + 2}); overall != "0" || links == "0" || m.counter("output") == 0 {
		t.Errorf("once disabled: overall %s, %s link transitions, %d lost", overall, links, m.counter("output"))
	}
	m.call(m.oid, ncID{4, 3}, "")
	if lost := receiverStatusOf(rx).Lost; m.counter("output") != 0 || lost == 0 {
		t.Errorf("after a reset IS-12 has %d lost, and the status %d", m.counter("output"), lost)
	}
}

func TestIS12FollowsASendersInputAndLinks(t *testing.T) {
	t.Parallel()
	e2e.Slow(t)
	e2e.NeedTools(t, "nft")
	h := e2e.NewPlant(t).Host("a")
	input := h.FreeAddr()
	tx := h.Node(fmt.Sprintf(`interfaces: [red, blue]`+"\n"+`senders: [{label: tx, input: "udp://%v"}]`, input)).Sender("tx")
	m := monitorOf(t, tx, 0)
	tx.Enable()
	m.await(streamStatus, 3, "input")
	h.Feed(input, 200)
	m.await(streamStatus, 1, "Previously: ")

	h.Run("nft", `table inet refuse { chain out { type filter hook output priority 0; oifname "blue" meta l4proto udp drop; }; }`)
	m.await(connectionStatus, 2, "")
	e2e.Eventually(t, "refused packets", func() bool { return m.counter("leg2") > 0 })
	h.Blue.Cut()
	m.await(linkStatus, 2, "blue")
	h.Red.Cut()
	m.await(linkStatus, 3, "")
	if overall := m.get(ncID{3, 1}); overall != "3" {
		t.Errorf("with no link, the overall status is %s", overall)
	}
	tx.Disable()
	m.call(m.oid, ncID{4, 2}, "")
	if refused := m.counter("leg2"); refused != 0 {
		t.Errorf("%d refused packets after a reset", refused)
	}
}

// A client that has asked for megabytes and reads none is in the node's way for the whole test.
func TestIS12KeepsLabelsAndHoldsNothingUp(t *testing.T) {
	t.Parallel()
	e2e.Slow(t)
	n := e2e.Local(t).Node("state_dir: " + t.TempDir() + "\nsenders: [{label: tx, input: tone}]")
	label := ncID{1, 6}
	monitorOf(t, n.Sender("tx"), 3).set(label, `"Studio 1"`)
	n.Kill()
	n.Start()
	datatypes := fmt.Sprintf(ncCommand, 3, 1, 1, ncID{3, 2}.argument())
	deaf := dialControl(t, n.Host, controlHref(n))
	deaf.send(`{"messageType":0,"commands":[%s]}`, strings.Repeat(datatypes+",", 2000)+datatypes)
	if _, _, err := deaf.ws.Reader(t.Context()); err != nil {
		t.Fatal(err)
	}
	if got := monitorOf(t, n.Sender("tx"), 3).get(label); got != `"Studio 1"` {
		t.Errorf("after a kill the label is %s", got)
	}
	n.Must(http.MethodGet, "/healthz", "")
	if code := n.Stop(); code != 0 {
		t.Errorf("the node ended with %d", code)
	}
}

func TestIS12UnderTLSAndTokens(t *testing.T) {
	t.Parallel()
	e2e.Slow(t)
	ca := newAuthority(t)
	issuer := ca.issuer()
	n := authorizedNode(t, ca, issuer, "")
	if href := controlHref(n.Node); !strings.HasPrefix(href, "wss://"+secureName+":") {
		t.Errorf("IS-12 is listed at %q", href)
	}
	n.bearer.token = ""
	for _, c := range []struct {
		claims claimSet
		want   int
	}{{claimSet{"scope": "ncp"}, 401}, {claimSet{"x-nmos-ncp": claimSet{"read": []string{"*"}, "write": []string{"*"}}}, 200}} {
		session := dialControl(t, n.Host, "wss://"+n.address+"/x-nmos/ncp/v1.0?access_token="+issuer.token(c.claims))
		session.call(1, ncID{2, 1}, `"recurse":false`)
		rename, reset := session.try(1, ncID{1, 2}, ncID{1, 6}.argument()+`,"value":"new"`), session.try(100, ncID{4, 3}, "")
		if rename.Status != c.want || reset.Status != c.want {
			t.Errorf("with %v: %+v, %+v", c.claims, rename, reset)
		}
	}
}
