package api

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/nmosnode/nmosnode/node"
	"github.com/nmosnode/nmosnode/sdp"
)

const nodeV13 = "/x-nmos/node/v1.3"

// streamSDP describes a stream to loopback.
func streamSDP(kind, rtpmap, fmtp string) string {
	return "v=0\no=- 1 1 IN IP4 127.0.0.1\ns=-\nt=0 0\nm=" + kind + " 5004 RTP/AVP 96\nc=IN IP4 127.0.0.1\na=rtpmap:96 " + rtpmap + "\na=fmtp:96 " + fmtp + "\n"
}

// publishedBench serves a node with the given endpoints, as if at port 81.
func publishedBench(t testing.TB, cfg node.Config) *Server {
	t.Helper()
	cfg.Registry, cfg.Workers = "off", 1
	n, err := node.New(t.Context(), cfg, node.Options{})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = n.Close() })
	n.Publish(netip.MustParseAddrPort("127.0.0.1:81"))
	return NewServer(n, Options{})
}

func TestNodeAPISatisfiesThePublishedSchemas(t *testing.T) {
	var cfg node.Config
	for _, format := range []node.Format{node.FormatVideo, node.FormatAudio, node.FormatData, node.FormatMux} {
		cfg.Receivers = append(cfg.Receivers, node.ReceiverConfig{EndpointConfig: node.EndpointConfig{Label: string(format), Format: format}})
	}
	for _, input := range []string{"tone", "bars"} {
		cfg.Senders = append(cfg.Senders, node.SenderConfig{EndpointConfig: node.EndpointConfig{Label: input}, Input: input})
	}
	for i, s := range []struct{ format, kind, rtpmap, fmtp string }{
		{"video", "video", "H264/90000", "packetization-mode=1"},
		{"video", "video", "raw/90000", "sampling=XYZ; width=2048; height=1080; depth=12; exactframerate=24; colorimetry=XYZ; TCS=ST428-1"},
		{"audio", "audio", "AM824/48000/8", "channel-order=SMPTE2110.(51,ST)"},
		{"data", "video", "smpte291/90000", "DID_SDID={0x61,0x02}"},
		{"mux", "video", "SMPTE2022-6/27000000", ""},
		{"mux", "video", "MP2T/90000", ""},
	} {
		path := filepath.Join(t.TempDir(), "input.sdp")
		if err := os.WriteFile(path, []byte(streamSDP(s.kind, s.rtpmap, s.fmtp)), 0o600); err != nil {
			t.Fatal(err)
		}
		cfg.Senders = append(cfg.Senders, node.SenderConfig{
			EndpointConfig: node.EndpointConfig{Label: strconv.Itoa(i), Format: node.Format(s.format)}, Input: "receiver:" + s.format, InputSDP: path,
		})
	}
	// v1.2 cannot express the XYZ flow.
	for version, flows := range map[string]int{"v1.3": 8, "v1.2": 7} {
		t.Run(version, func(t *testing.T) {
			check, b := publishedCheck(t, "is-04", version), &bench{Server: publishedBench(t, cfg), t: t}
			get := func(schema, path string) []byte {
				t.Helper()
				w := b.call("GET", "/x-nmos/node/"+version+path, "", 200)
				wantHeader(t, w, "Content-Type", "application/json")
				check(schema, w.Body.Bytes())
				if version == "v1.2" && strings.Contains(w.Body.String(), `"authorization"`) {
					t.Errorf("%s has a key of v1.3", path)
				}
				return w.Body.Bytes()
			}
			get("nodeapi-base", "/")
			get("node", "/self/")
			for kind, count := range map[string]int{"device": 1, "source": 8, "flow": flows, "sender": 8, "receiver": 4} {
				var list []json.RawMessage
				if _ = json.Unmarshal(get(kind+"s", "/"+kind+"s"), &list); len(list) != count {
					t.Errorf("%d of %s, want %d", len(list), kind, count)
				}
				for _, listed := range list {
					var resource struct {
						ID     string
						FlowID string `json:"flow_id"`
					}
					_ = json.Unmarshal(listed, &resource)
					if single := get(kind, "/"+kind+"s/"+resource.ID); string(single) != string(listed) {
						t.Errorf("%s is listed as %s", single, listed)
					}
					if resource.FlowID != "" {
						get("flow", "/flows/"+resource.FlowID)
					}
				}
				check("error", b.call("GET", "/x-nmos/node/"+version+"/"+kind+"s/"+b.node.ID(), "", 404).Body.Bytes())
			}
		})
	}
}

func TestNodeAPIBeforeTheNodeIsPublished(t *testing.T) {
	b := newBench(t)
	b.call("GET", nodeV13+"/self", "", 503)
	if got := b.call("GET", "/x-nmos/node", "", 200).Body.String(); strings.TrimSpace(got) != `["v1.2/","v1.3/"]` {
		t.Errorf("versions: %s", got)
	}
}

func TestTarget(t *testing.T) {
	const senderID = "5709255c-c0ae-4e1e-99a0-e872e83e48e0"
	b := newBench(t)
	b.node.Publish(netip.MustParseAddrPort("127.0.0.1:81"))
	receiver := nodeV13 + strings.TrimPrefix(b.rx, "/single")
	// Port 0 would not do in an SDP, so this takes one that was free a moment ago.
	probe := httptest.NewServer(nil)
	probe.Close()
	good := strings.Replace(streamSDP("audio", "L24/48000/2", ""), "5004", probe.URL[strings.LastIndex(probe.URL, ":")+1:], 1)
	peer := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch hops, err := strconv.Atoi(r.URL.Path[1:]); {
		case err == nil && hops > 0:
			http.Redirect(w, r, "/"+strconv.Itoa(hops-1), http.StatusFound)
		case err == nil:
			fmt.Fprint(w, good)
		case r.URL.Path == "/video":
			fmt.Fprint(w, streamSDP("video", "raw/90000", ""))
		case r.URL.Path == "/large":
			fmt.Fprint(w, good, strings.Repeat(" ", sdp.MaxSize))
		case r.URL.Path == "/page":
			fmt.Fprint(w, "m=private matter")
		case r.URL.Path == "/stalls":
			fmt.Fprint(w, "v=0\n")
			w.(http.Flusher).Flush()
			<-r.Context().Done()
		default:
			http.NotFound(w, r)
		}
	}))
	defer peer.Close()
	sender := func(href string) string {
		return fmt.Sprintf(`{"id":%q,"transport":"urn:x-nmos:transport:rtp.ucast","manifest_href":%q}`, senderID, href)
	}
	subscription := func(want string) {
		t.Helper()
		if got := b.call("GET", receiver, "", 200).Body.String(); !strings.Contains(got, `"subscription":`+want) {
			t.Errorf("got %s, want %s", got, want)
		}
	}

	wantHeader(t, b.call("OPTIONS", receiver+"/target", "", 200), "Access-Control-Allow-Methods", "PUT, OPTIONS")
	if got := b.call("PUT", receiver+"/target", sender(peer.URL+"/3"), 202).Body.String(); got != sender(peer.URL+"/3") {
		t.Errorf("answered %s", got)
	}
	subscription(`{"sender_id":"` + senderID + `","active":true}`)
	connected := b.call("GET", v11+b.rx+"/active", "", 200).Body.String()
	if !strings.Contains(connected, "L24/48000/2") {
		t.Errorf("/active is %s", connected)
	}

	for body, want := range map[string]string{
		"":                            "must be a JSON object",
		"null":                        "must be a JSON object",
		`{"id":7}`:                    "id must be the sender's UUID",
		`{"id":"` + senderID + `"}`:   "manifest_href must be",
		sender("file:///etc/hosts"):   "manifest_href must be",
		sender(probe.URL):             "refused",
		sender(peer.URL + "/4"):       "redirects more than 3 times",
		sender(peer.URL + "/missing"): "answered 404",
		sender(peer.URL + "/large"):   "larger than the limit",
		sender(peer.URL + "/page"):    "is not an SDP file",
		sender(peer.URL + "/video"):   "video",
		sender(peer.URL + "/stalls"):  "did not answer in time",

		strings.Replace(sender(peer.URL+"/0"), "rtp.ucast", "mqtt", 1): "takes only RTP",
	} {
		if got := b.call("PUT", receiver+"/target", body, 400).Body.String(); !strings.Contains(got, want) {
			t.Errorf("%s: got %s, want %q", body, got, want)
		}
	}
	if got := b.call("GET", v11+b.rx+"/active", "", 200).Body.String(); got != connected {
		t.Errorf("a refusal changed /active to %s", got)
	}

	b.call("PUT", nodeV13+"/receivers/"+senderID+"/target", "{}", 404)
	b.call("PUT", strings.Replace(receiver, "v1.3", "v1.2", 1)+"/target/", "{}", 202)
	subscription(`{"sender_id":null,"active":false}`)
}

func TestTargetReportsStorage(t *testing.T) {
	cfg := node.Config{StateDir: t.TempDir(), Receivers: []node.ReceiverConfig{{EndpointConfig: node.EndpointConfig{Label: "rx"}}}}
	b := &bench{Server: publishedBench(t, cfg), t: t}
	w := b.call("PUT", nodeV13+"/receivers/"+b.node.Endpoints(node.Receiver)[0].ID()+"/target", "{}", 202)
	if got := w.Header().Get("Server-Timing"); !strings.HasPrefix(got, "store;dur=") {
		t.Errorf("Server-Timing is %q", got)
	}
}

// BenchmarkNodeAPI shows that a list grows with the node, and an activation does not.
func BenchmarkNodeAPI(b *testing.B) {
	for _, count := range []int{100, 1000} {
		var cfg node.Config
		for i := range count {
			cfg.Receivers = append(cfg.Receivers, node.ReceiverConfig{EndpointConfig: node.EndpointConfig{Label: strconv.Itoa(i)}})
		}
		s := publishedBench(b, cfg)
		run := func(name, method, path, body string) {
			b.Run(fmt.Sprintf("%s/%d", name, count), func(b *testing.B) {
				for b.Loop() {
					w := httptest.NewRecorder()
					if s.Handler().ServeHTTP(w, httptest.NewRequest(method, path, strings.NewReader(body))); w.Code != http.StatusOK {
						b.Fatal(w.Body)
					}
				}
			})
		}
		run("list", "GET", nodeV13+"/receivers", "")
		run("activate", "PATCH", v11+"/single/receivers/"+s.node.Endpoints(node.Receiver)[0].ID()+"/staged", `{"activation":{"mode":"activate_immediate"}}`)
	}
}
