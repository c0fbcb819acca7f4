package integration

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"testing"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/browser"
	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/e2e"
	"github.com/nmosnode/nmosnode/node"
)

// The proxy also puts the node under a path, as a plant's front door might.
func TestWebAsksForATokenAndGivesItToItsOwnNodeAlone(t *testing.T) {
	browser.Parallel(t)
	h := e2e.Local(t)
	n, other := webNode(h, "tone"), webNode(h, "far away")
	target, _ := url.Parse(n.URL)
	proxy := httputil.NewSingleHostReverseProxy(target)
	door := httptest.NewServer(http.StripPrefix("/studio", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch token := r.Header.Get("Authorization"); {
		case r.URL.Path == "/" || strings.HasPrefix(r.URL.Path, "/ui/") || token == "Bearer writer" || token == "Bearer reader" && r.Method == http.MethodGet:
			proxy.ServeHTTP(w, r)
		case token == "Bearer reader":
			http.Error(w, `{"code":403,"error":"the token may not write","debug":null}`, http.StatusForbidden)
		default:
			http.Error(w, `{"code":401,"error":"the token is not good","debug":null}`, http.StatusUnauthorized)
		}
	})))
	t.Cleanup(door.Close)
	page := browser.Open(t, h, door.URL+"/studio/")
	enter := func(token string) {
		page.WaitText("#token-title", `token`)
		page.Type(token)
		page.Press("Enter")
	}

	page.WaitText("#verdict", `^The node wants a token`)
	enter("stale")
	page.WaitText("#token .error", `401: the token is not good`)
	page.Screenshot("token")
	enter("Bearer reader ")
	page.WaitText("#verdict", `^On air and protected`)

	speaker := n.Receiver("speaker")
	connect := func() {
		page.Click(webButton(speaker, "Connect"))
		page.Type("far away")
	}
	connect()
	page.Click("#connect [name=source]")
	page.Type(strings.TrimPrefix(other.URL, "http://"))
	page.Press("Enter")
	page.WaitText("#connect .sources", `: 1 sender`)
	page.Click("#connect .primary")
	page.WaitText("#connect .error", `403: the token may not write`)
	page.Press("Escape")
	page.Click("#token-open")
	enter("writer")
	connect()
	page.WaitText("#connect .sources", `: 1 sender`)
	page.Press("Enter")
	page.WaitText(webRow(speaker, ".state"), `^OK protected$`)

	asked := 0
	for _, request := range page.Requests() {
		if strings.HasPrefix(request.URL, other.URL) {
			if asked++; request.Headers["Authorization"] != nil {
				t.Errorf("%s was given the token", request.URL)
			}
		}
	}
	if asked == 0 {
		t.Error("the other node was never asked")
	}
}

func TestWebUnderTLSAndAuthorization(t *testing.T) {
	browser.Parallel(t)
	ca := newAuthority(t)
	issuer := ca.issuer()
	n := authorizedNode(t, ca, issuer, "")
	receiver := n.Receiver("monitor")
	receiver.Enable(fmt.Sprintf(`{"destination_port":%d}`, n.Host.FreePort()), `{"rtp_enabled":false}`)

	page := browser.Open(t, n.Host, n.URL)
	page.WaitText("#token-title", `token`)
	page.Type(issuer.token(nil))
	page.Press("Enter")
	page.Click(webButton(receiver, "Disconnect"))
	page.Click("#confirm .primary")
	page.WaitText(webRow(receiver, ".state"), `^Disabled$`)
}

// The registry gives two senders a page, the newest first, and the wanted one is the oldest.
// It has no Connection API, only an SDP.
func TestWebPagesThroughARegistry(t *testing.T) {
	browser.Parallel(t)
	const senders = 7
	h := e2e.Local(t)
	n := webNode(h, "tone")
	sdp := n.Sender("tone").SDP()
	registry := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Access-Control-Allow-Origin", "*")
		w.Header().Set("Access-Control-Expose-Headers", "X-Paging-Since")
		var body any = []string{}
		switch r.URL.Path {
		case "/old.sdp":
			fmt.Fprint(w, sdp)
			return
		case "/x-nmos/":
			body = []string{"query/", "registration/"}
		case "/x-nmos/query/":
			body = []string{"v1.1/", "v1.2/"}
		case "/x-nmos/query/v1.2/senders":
			until := senders
			_, _ = fmt.Sscanf(r.URL.Query().Get("paging.until"), "%d:0", &until) // The first page has none.
			page := []map[string]string{}
			for i := until; i > max(0, until-2); i-- {
				page = append(page, map[string]string{
					"id": fmt.Sprintf("00000000-0000-4000-8000-%012d", i), "label": fmt.Sprint("camera ", i),
					"transport": "urn:x-nmos:transport:rtp.mcast", "manifest_href": "http://" + r.Host + "/old.sdp",
				})
			}
			w.Header().Set("X-Paging-Since", fmt.Sprintf("%d:0", max(0, until-2)))
			body = page
		}
		_ = json.NewEncoder(w).Encode(body)
	}))
	t.Cleanup(registry.Close)

	speaker := n.Receiver("speaker")
	page := browser.Open(t, h, n.URL)
	page.Click(webButton(speaker, "Connect"))
	page.Type("camera 1")
	page.Click("#connect [name=source]")
	page.Type(registry.URL + "/x-nmos/query/v1.2/")
	page.Click("#connect .source button")
	page.WaitText("#connect .sources", `: 7 senders`)
	page.Click(`#connect option[value$="000001"]`)
	page.Click("#connect .primary")
	page.WaitText(webRow(speaker, ".state"), `^OK protected$`)
	var status node.ReceiverStatus
	if speaker.Status(&status); status.PeerID != "00000000-0000-4000-8000-000000000001" {
		t.Errorf("the receiver's sender is %q", status.PeerID)
	}
}
