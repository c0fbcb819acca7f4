package integration

import (
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/grandcat/zeroconf"
	"github.com/miekg/dns"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/e2e"
)

var mdnsGroup = netip.MustParseAddrPort("224.0.0.251:5353")

// plantRegistry is a Registration API for one node, and a System API that asks for a heartbeat each second.
type plantRegistry struct {
	t    *testing.T
	addr netip.AddrPort

	mu         sync.Mutex
	resources  map[string]string // by "senders/id"
	requests   int
	heartbeats int
	failing    bool
}

func newPlantRegistry(t *testing.T, h *e2e.Host, addr netip.Addr) *plantRegistry {
	listener := h.Listen(netip.AddrPortFrom(addr, 0).String())
	r := &plantRegistry{t: t, addr: netip.MustParseAddrPort(listener.Addr().String()), resources: map[string]string{}}
	server := &http.Server{Handler: r}
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(func() { _ = server.Close() })
	return r
}

func (r *plantRegistry) with(f func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	f()
}

func (r *plantRegistry) ServeHTTP(w http.ResponseWriter, req *http.Request) {
	body, _ := io.ReadAll(req.Body)
	r.mu.Lock()
	defer r.mu.Unlock()
	if req.URL.Path == "/x-nmos/system/v1.0/global" {
		fmt.Fprint(w, `{"is04":{"heartbeat_interval":1}}`)
		return
	}
	r.requests++
	verb, path, _ := strings.Cut(strings.TrimPrefix(req.URL.Path, "/x-nmos/registration/v1.3/"), "/")
	switch {
	case r.failing:
		w.WriteHeader(http.StatusServiceUnavailable)
	case verb == "resource" && path == "":
		var post struct {
			Type string
			Data json.RawMessage
		}
		var resource struct{ ID string }
		if json.Unmarshal(body, &post) != nil || json.Unmarshal(post.Data, &resource) != nil {
			r.t.Errorf("bad post %s", body)
		}
		if path = post.Type + "s/" + resource.ID; r.resources[path] == "" {
			w.WriteHeader(http.StatusCreated)
		}
		r.resources[path] = string(post.Data)
	case r.resources[path] == "":
		w.WriteHeader(http.StatusNotFound)
	case verb == "health":
		if r.heartbeats++; req.Header.Get("Content-Length") != "0" || req.Header.Get("Content-Type") != "" {
			r.t.Errorf("a heartbeat has the headers %v", req.Header)
		}
	case req.Method == http.MethodDelete:
		delete(r.resources, path)
		w.WriteHeader(http.StatusNoContent)
	}
}

// waitToMirror waits until the registry holds just what the node's Node API serves.
func (r *plantRegistry) waitToMirror(n *e2e.Node) {
	r.t.Helper()
	e2e.Wait(r.t, "the registry to mirror the node", func() (err error) {
		served := []json.RawMessage{json.RawMessage(n.Must("GET", "/x-nmos/node/v1.3/self", ""))}
		for _, collection := range []string{"devices", "sources", "flows", "senders", "receivers"} {
			var list []json.RawMessage
			n.Get("/x-nmos/node/v1.3/"+collection, &list)
			served = append(served, list...)
		}
		r.with(func() {
			for _, held := range r.resources {
				if !slices.ContainsFunc(served, func(s json.RawMessage) bool { return string(s) == held }) {
					err = fmt.Errorf("it holds %s", held)
				}
			}
			if len(r.resources) != len(served) {
				err = fmt.Errorf("it holds %d resources of %d", len(r.resources), len(served))
			}
		})
		return err
	})
}

func (r *plantRegistry) wantUntouched() {
	r.t.Helper()
	r.with(func() {
		if r.requests > 0 {
			r.t.Errorf("the registry at %s got %d requests", r.addr, r.requests)
		}
	})
}

// advertise announces the registry with zeroconf's server, on the red network.
func (r *plantRegistry) advertise(h *e2e.Host, service string, text ...string) {
	var server *zeroconf.Server
	var err error
	h.Do(func() {
		var red *net.Interface
		if red, err = net.InterfaceByName(h.Red.Name); err == nil {
			name := fmt.Sprint("registry-", r.addr.Port())
			server, err = zeroconf.RegisterProxy(name, service, "local.", int(r.addr.Port()), name,
				[]string{r.addr.Addr().String()}, append(text, "api_proto=http", "api_auth=false"), []net.Interface{*red})
		}
	})
	if err != nil {
		r.t.Fatal(err)
	}
	r.t.Cleanup(server.Shutdown)
}

// zone returns the registry's PTR, SRV, TXT and A records in a domain.
func (r *plantRegistry) zone(domain string) (records []dns.RR) {
	name := "registry._nmos-register._tcp." + domain
	for _, line := range []string{
		"_nmos-register._tcp." + domain + " PTR " + name, fmt.Sprint(name, " SRV 0 0 ", r.addr.Port(), " host.", domain),
		name + ` TXT "api_ver=v1.2,v1.3" "api_proto=http" "pri=10"`, "host." + domain + " A " + r.addr.Addr().String(),
	} {
		rr, err := dns.NewRR(line)
		if err != nil {
			r.t.Fatal(err)
		}
		records = append(records, rr)
	}
	return records
}

// answerQuestions answers each question on conn with just the records that it asks for, and extra.
// The answers go to the group if there is one, or else to the asker.
func answerQuestions(conn *net.UDPConn, group netip.AddrPort, zone []dns.RR, extra ...dns.RR) {
	for buf := make([]byte, 9000); ; {
		n, to, err := conn.ReadFromUDPAddrPort(buf)
		if err != nil {
			return
		}
		var query dns.Msg
		if query.Unpack(buf[:n]) != nil || query.Response {
			continue
		}
		for _, q := range query.Question {
			reply := new(dns.Msg).SetReply(&query)
			reply.Extra, reply.Answer = extra, slices.DeleteFunc(slices.Clone(zone), func(rr dns.RR) bool {
				return rr.Header().Name != q.Name || rr.Header().Rrtype != q.Qtype
			})
			if group.IsValid() {
				reply.Question, to = nil, group
			}
			if packet, err := reply.Pack(); err == nil && (len(reply.Answer) > 0 || !group.IsValid()) {
				_, _ = conn.WriteToUDPAddrPort(packet, to)
			}
		}
	}
}

// waitForAdvert waits until the last TXT record of a node that sink has heard is want, or is a goodbye if want is empty.
func waitForAdvert(t *testing.T, sink *e2e.Sink, want string) {
	t.Helper()
	e2e.Wait(t, "the advertisement "+want, func() error {
		last := "nothing"
		for _, d := range sink.Datagrams() {
			var msg dns.Msg
			_ = msg.Unpack(d.Data)
			for _, rr := range msg.Answer {
				if txt, ok := rr.(*dns.TXT); ok && strings.HasSuffix(txt.Hdr.Name, "._nmos-node._tcp.local.") {
					if last = strings.Join(txt.Txt, " "); txt.Hdr.Ttl == 0 {
						last = ""
					}
				}
			}
		}
		if last != want {
			return fmt.Errorf("the last is %q", last)
		}
		return nil
	})
}
