package discovery

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"os"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/nmosnode/nmosnode/node/internal/dnssd"
	"github.com/nmosnode/nmosnode/node/internal/is04"
)

const (
	nodeID = "node"
	expiry = 12 * time.Second
)

// database is what a registry, or a cluster of them, holds.
type database struct {
	resources map[string]json.RawMessage // by "senders/id"
	version   string
	heard     time.Time
	expired   int
}

func (d *database) expire() {
	if len(d.resources) > 0 && time.Since(d.heard) > expiry {
		d.expired++
		clear(d.resources)
	}
}

// call is a request that a server took.
type call struct {
	at      time.Time
	host    string
	version string
	what    string // "POST senders/id", "DELETE senders/id", "heartbeat" or "global"
	code    int
}

// server is a Registration API and a System API.
type server struct {
	db       *database
	versions []string
	delay    time.Duration
	// down refuses connections and silent never answers.
	down, silent bool
	// override may answer a request in the registry's place.
	override func(what string) (code int, body string)
}

// plant is a node and its surroundings, in virtual time.
type plant struct {
	t      *testing.T
	store  *is04.Store
	report *reporter
	log    bytes.Buffer
	stop   func()

	registries, systems *fakeFinder
	interval            *interval

	mu      sync.Mutex
	servers map[string]*server
	calls   []call
}

func inPlant(t *testing.T, test func(p *plant)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		p := &plant{
			t: t, store: &is04.Store{}, servers: map[string]*server{}, stop: func() {},
			registries: newFakeFinder(), systems: newFakeFinder(), interval: newInterval(DefaultHeartbeat),
		}
		p.report = newReporter(slog.New(slog.NewTextHandler(&p.log, nil)), StateSearching, "looking")
		p.store.Put(is04.Node{Core: core(nodeID, 0)}, is04.Device{Core: core("device", 0)})
		p.addEndpoints(0, 2)
		defer func() { p.stop() }()
		test(p)
	})
}

func core(id string, version int) is04.Core {
	return is04.Core{ID: id, Version: fmt.Sprintf("%d:0", version)}
}

func (p *plant) addEndpoints(from, to int) {
	for i := from; i < to; i++ {
		id := fmt.Sprint(i)
		// Children first: the order of registration must not rest on this one.
		p.store.Put(is04.Receiver{Core: core(id, 0)}, is04.Sender{Core: core(id, 0), FlowID: &id},
			is04.Flow{Core: core(id, 0), SourceID: id}, is04.Source{Core: core(id, 0)})
	}
}

func (p *plant) start() {
	p.startWith(directory{finder: p.registries, need: need{versions: newestFirst}})
}

func (p *plant) startWith(registries directory) {
	var g group
	g.add((&registrar{
		store: p.store, nodeID: nodeID, transport: p, registries: registries, interval: p.interval, report: p.report,
	}).run, (&systemReader{
		transport: p, interval: p.interval, report: p.report,
		systems: directory{finder: p.systems, need: need{versions: []is04.APIVersion{systemVersion}, anyAuth: true}},
	}).run)
	g.start()
	p.stop = g.close
}

// registry adds a server at 192.0.2.n with priority n. With a nil db it has data of its own.
func (p *plant) registry(n int, db *database) *server {
	if db == nil {
		db = &database{resources: map[string]json.RawMessage{}}
	}
	s := &server{db: db, versions: []string{"v1.2", "v1.3"}}
	p.with(func() { p.servers[host(n)] = s })
	p.registries.add(instance(n, "api_ver=v1.2,v1.3"))
	return s
}

func host(n int) string { return fmt.Sprintf("192.0.2.%d:80", n) }

func instance(n int, text ...string) dnssd.Instance {
	i := dnssd.Instance{
		Name: fmt.Sprint("server-", n), Host: fmt.Sprintf("host-%d.local", n), Port: 80,
		Addrs: []netip.Addr{netip.AddrFrom4([4]byte{192, 0, 2, byte(n)})},
		Text:  map[string]string{"api_proto": "http", "api_auth": "false", "pri": fmt.Sprint(n)},
	}
	for _, pair := range text {
		key, value, _ := strings.Cut(pair, "=")
		i.Text[key] = value
	}
	return i
}

func (p *plant) with(f func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	f()
}

func (p *plant) pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

// take returns the calls since the last time whose description starts with prefix.
func (p *plant) take(prefix string) (calls []call) {
	p.with(func() { calls, p.calls = p.calls, nil })
	return slices.DeleteFunc(calls, func(c call) bool { return !strings.HasPrefix(c.what, prefix) })
}

func whats(calls []call) (list []string) {
	for _, c := range calls {
		list = append(list, c.what)
	}
	return list
}

// wantMirror requires the registry to hold exactly what the Node API would serve.
func (p *plant) wantMirror(s *server) {
	p.t.Helper()
	p.mu.Lock()
	defer p.mu.Unlock()
	s.db.expire()
	count := 0
	for kind := range is04.Kind(is04.Kinds) {
		for _, e := range p.store.List(kind) {
			count++
			path := kind.Plural() + "/" + e.Resource().Key().ID
			if got := s.db.resources[path]; got == nil || !bytes.Equal(got, e.JSON(is04.APIVersion(s.db.version))) {
				p.t.Fatalf("the registry has %s as %q; status: %s", path, got, p.report.snapshot().Message)
			}
		}
	}
	if len(s.db.resources) != count {
		p.t.Fatalf("the registry holds %d resources, want %d", len(s.db.resources), count)
	}
}

func (p *plant) wantStatus(state State, words string) {
	p.t.Helper()
	if s := p.report.snapshot(); s.State != state || !strings.Contains(s.Message, words) {
		p.t.Errorf("status is %s, %q; want %s, with %q", s.State, s.Message, state, words)
	}
}

// RoundTrip is the network.
func (p *plant) RoundTrip(r *http.Request) (*http.Response, error) {
	var s server
	p.with(func() {
		if s.down = true; p.servers[r.URL.Host] != nil {
			s = *p.servers[r.URL.Host]
		}
	})
	if s.down {
		return nil, os.NewSyscallError("connect", syscall.ECONNREFUSED)
	}
	if s.silent {
		s.delay = time.Hour
	}
	if sleep(r.Context(), s.delay); r.Context().Err() != nil {
		return nil, context.Cause(r.Context())
	}
	body, _ := io.ReadAll(r.Body)
	if (len(body) > 0) != (r.Header.Get("Content-Type") == "application/json") || r.ContentLength != int64(len(body)) {
		p.t.Errorf("%s has %d bytes with the headers %v", r.URL, len(body), r.Header)
	}
	w := httptest.NewRecorder()
	p.with(func() { p.serve(s, w, r, body) })
	return w.Result(), nil
}

func (p *plant) serve(s server, w http.ResponseWriter, r *http.Request, body []byte) {
	parts := strings.SplitN(r.URL.Path, "/", 5) // "", x-nmos, API, version, rest
	c := call{at: time.Now(), host: r.URL.Host, version: parts[3], what: parts[4]}
	var post struct {
		Type string
		Data json.RawMessage
	}
	var ids struct {
		ID     string
		Source string  `json:"source_id"`
		Flow   *string `json:"flow_id"`
	}
	path := strings.TrimPrefix(parts[4], "resource/")
	switch {
	case parts[4] == "health/nodes/"+nodeID && r.Method == http.MethodPost:
		c.what, path = "heartbeat", "nodes/"+nodeID
	case parts[4] == "resource":
		if json.Unmarshal(body, &post) != nil || json.Unmarshal(post.Data, &ids) != nil {
			p.t.Errorf("bad post %q", body)
		}
		path = post.Type + "s/" + ids.ID
		c.what = "POST " + path
	case r.Method == http.MethodDelete:
		c.what = "DELETE " + path
	}
	parent := map[string]string{"device": "nodes/node", "source": "devices/device", "flow": "sources/" + ids.Source, "receiver": "devices/device"}
	if ids.Flow != nil {
		parent["sender"] = "flows/" + *ids.Flow
	}
	var answer string
	if s.override != nil {
		c.code, answer = s.override(c.what)
	}
	db := s.db
	db.expire()
	known := db.resources[path] != nil
	switch {
	case c.code != 0:
	case !slices.Contains(s.versions, c.version), !known && post.Type == "":
		c.code = http.StatusNotFound
	case known && c.version != db.version:
		c.code = http.StatusConflict
		w.Header().Set("Location", "/x-nmos/registration/"+db.version+"/resource/"+path)
	case c.what == "heartbeat":
		c.code, db.heard = http.StatusOK, c.at
	case r.Method == http.MethodDelete:
		c.code = http.StatusNoContent
		if delete(db.resources, path); path == "nodes/"+nodeID {
			clear(db.resources)
		}
	case post.Type != "node" && db.resources[parent[post.Type]] == nil:
		c.code, answer = http.StatusBadRequest, `{"code":400,"error":"no parent","debug":null}`
	case known:
		c.code, db.resources[path] = http.StatusOK, post.Data
	default:
		c.code, db.resources[path] = http.StatusCreated, post.Data
		if post.Type == "node" {
			db.version, db.heard = c.version, c.at
		}
	}
	p.calls = append(p.calls, c)
	w.WriteHeader(c.code)
	fmt.Fprint(w, answer)
}

func always(code int, body string) func(string) (int, string) {
	return func(string) (int, string) { return code, body }
}

// only overrides the requests whose description starts with prefix.
func only(prefix string, code int, body string) func(string) (int, string) {
	return func(what string) (int, string) {
		if strings.HasPrefix(what, prefix) {
			return code, body
		}
		return 0, ""
	}
}

type fakeFinder struct {
	mu        sync.Mutex
	instances []dnssd.Instance
	changed   chan struct{}
}

func newFakeFinder() *fakeFinder { return &fakeFinder{changed: make(chan struct{}, 1)} }

func (f *fakeFinder) add(instances ...dnssd.Instance) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.instances = append(f.instances, instances...)
	signal(f.changed)
}

func (f *fakeFinder) Instances() []dnssd.Instance {
	f.mu.Lock()
	defer f.mu.Unlock()
	return slices.Clone(f.instances)
}

func (f *fakeFinder) Changed() <-chan struct{} { return f.changed }
func (f *fakeFinder) SetSatisfied(bool)        {}
func (f *fakeFinder) Describe() string         { return "mDNS on red" }
