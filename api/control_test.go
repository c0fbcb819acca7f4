package api

import (
	"context"
	"net"
	"net/http"
	"strings"
	"testing"

	"github.com/coder/websocket"
)

func TestIS12IsListedAndNeedsAWebSocket(t *testing.T) {
	b := newBench(t)
	b.wantBody("GET", "/x-nmos/ncp/", `["v1.0/"]`)
	wantHeader(t, b.call("GET", controlPath, "", 426), "Upgrade", "websocket")
}

func TestAWebSocketIsUnderTheOriginAndHostRules(t *testing.T) {
	const ours = "https://control.example"
	b := newBench(t, ours)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	go func() { _ = b.Serve(listener) }()
	defer func() { _ = b.Shutdown(context.Background()) }()
	address := listener.Addr().String()
	for _, c := range []struct {
		host, origin string
		want         int
	}{
		{address, "", 101}, {address, ours, 101}, {address, "http://" + address, 101},
		{address, "https://other.example", 403}, {address, "null", 403}, {"other.example", "http://other.example", 403},
	} {
		header := http.Header{}
		if c.origin != "" {
			header.Set("Origin", c.origin)
		}
		//nolint:bodyclose // Dial has closed it.
		ws, response, err := websocket.Dial(t.Context(), "ws://"+address+controlPath, &websocket.DialOptions{Host: c.host, HTTPHeader: header})
		if response == nil || response.StatusCode != c.want {
			t.Errorf("%+v: %v", c, err)
		}
		if err == nil {
			_ = ws.CloseNow()
		}
	}
}

func TestOnlyAHandshakeMayCarryItsTokenInTheURL(t *testing.T) {
	b, bearer := newSecureBench(t)
	query := "?access_token=" + strings.TrimPrefix(bearer("x-nmos-ncp"), "Bearer ")
	b.call("GET", controlBase+query, "", 401)
	b.call("GET", controlBase+query, "", 200, "Upgrade", "websocket")
	b.call("GET", controlPath, "", 401, "Upgrade", "websocket")
	b.call("GET", controlPath, "", 403, "Upgrade", "websocket", "Authorization", bearer("x-nmos-connection"))
}

func TestSessionsTakeRoomButNeverKeepARequestOut(t *testing.T) {
	inVirtualTime(t, 2, func(b *bench, dial func(string) net.Conn) {
		b.connections.sessions.Add(2)
		silent, probe := dial("G"), dial(wholeRequest)
		if got := b.connections.status(); outcome(silent) != 0 || outcome(probe) != 200 || got.Connections != 3 || got.Dropped != 1 {
			b.t.Errorf("%+v", got)
		}
		b.connections.closeAll()
	})
}
