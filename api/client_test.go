package api

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"path"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/nmosnode/nmosnode/node"
)

func clientFor(t *testing.T, options ClientOptions, handler http.HandlerFunc) (*Client, string) {
	t.Helper()
	server := httptest.NewServer(handler)
	client := NewClient(options)
	t.Cleanup(server.Close)
	t.Cleanup(client.Close)
	return client, server.URL
}

// pagedRegistry serves 95 senders, created at 0:1 to 0:95, ten to a page as IS-04 lays down.
// The first five registered with an older version. It answers 501 to the options it lacks.
func pagedRegistry(lacks ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		query, list := r.URL.Query(), []remoteResource{}
		if r.URL.Path == "/x-nmos/query/" {
			fmt.Fprint(w, `["v1.3/", "v1.12/", "v1.5/", "v2.0/"]`)
			return
		}
		if path.Dir(r.URL.Path) != "/x-nmos/query/v1.12" || slices.ContainsFunc(lacks, query.Has) {
			w.WriteHeader(http.StatusNotImplemented)
			return
		}
		paged := !slices.Contains(lacks, "paging.limit")
		next, oldest := 95, 6
		if until, ok := strings.CutPrefix(query.Get("paging.until"), "0:"); ok && !slices.Contains(lacks, "progress") {
			next, _ = strconv.Atoi(until)
		}
		if query.Has("query.downgrade") {
			oldest = 1
		}
		for ; path.Base(r.URL.Path) == "senders" && next >= oldest && (!paged || len(list) < 10); next-- {
			list = append(list, remoteResource{ID: strconv.Itoa(next)})
		}
		if paged {
			w.Header().Set("X-Paging-Limit", "10")
			w.Header().Set("X-Paging-Since", fmt.Sprintf("0:%d", next))
		}
		_ = json.NewEncoder(w).Encode(list)
	}
}

func TestClientPagesThroughARegistry(t *testing.T) {
	for lacks, want := range map[string]int{"": 95, "query.downgrade": 90, "paging.limit": 95, "paging.limit query.downgrade": 90, "paging.order": 95} {
		client, url := clientFor(t, ClientOptions{}, pagedRegistry(strings.Fields(lacks)...))
		for _, address := range []string{url, url + "/", url + "/x-nmos/query/v1.3/"} {
			if endpoints, err := client.Registry(t.Context(), address); err != nil || len(endpoints) != want {
				t.Errorf("without %q: got %d senders, %v; want %d", lacks, len(endpoints), err, want)
			}
		}
	}
	client, url := clientFor(t, ClientOptions{}, pagedRegistry("progress"))
	if _, err := client.Registry(t.Context(), url); err == nil || !strings.Contains(err.Error(), "repeats a page") {
		t.Errorf("got %v, want an error, not a short list", err)
	}
}

func TestClientListsADeviceWithoutIS04(t *testing.T) {
	client, url := clientFor(t, ClientOptions{}, func(w http.ResponseWriter, r *http.Request) {
		body, ok := map[string]string{
			"/": `["v1.0/"]`, "/v1.0/single/senders": `[]`, "/v1.0/single/receivers": `["r/"]`,
			"/v1.0/single/receivers/r/active": `{"master_enable": true, "sender_id": "s", "activation": {"mode": null}}`,
		}[strings.TrimPrefix(r.URL.Path, "/x-nmos/connection")]
		if !ok {
			w.WriteHeader(http.StatusNotFound)
		}
		fmt.Fprint(w, body)
	})
	got, err := client.Node(t.Context(), url)
	if err != nil || len(got) != 1 || got[0].Kind != node.Receiver || got[0].ID != "r" || !got[0].Enabled || got[0].PeerID != "s" {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestClientErrorsNameTheCause(t *testing.T) {
	for want, handler := range map[string]http.HandlerFunc{
		"locked: until noon (423 from PATCH": func(w http.ResponseWriter, _ *http.Request) {
			w.WriteHeader(http.StatusLocked)
			fmt.Fprint(w, `{"code": 423, "error": "locked", "debug": "until noon"}`)
		},
		"Bad Gateway (502": func(w http.ResponseWriter, _ *http.Request) { http.Error(w, "<html>", http.StatusBadGateway) },
		"not the JSON":     func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "<html>") },
		"no master_enable": func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "{}") },
		"Permanently (301 ": func(w http.ResponseWriter, r *http.Request) {
			http.Redirect(w, r, "/elsewhere", http.StatusMovedPermanently)
		},
	} {
		client, url := clientFor(t, ClientOptions{}, handler)
		_, err := client.connectionAt(url, RemoteEndpoint{Kind: node.Sender, ID: "s"}).Patch(t.Context(), RemoteParams{})
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	client, url := clientFor(t, ClientOptions{Timeout: 20 * time.Millisecond}, func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })
	_, err := client.Node(t.Context(), url)
	if e, ok := errors.AsType[*RequestError](err); !ok || e.Code != 0 || e.Message != "no answer within 20ms" {
		t.Errorf("got %v", err)
	}
}

func TestClientSendsItsTokenInTheClearOnlyToNamedHosts(t *testing.T) {
	var got atomic.Value
	handler := func(w http.ResponseWriter, r *http.Request) {
		got.Store(r.Header.Get("Authorization"))
		w.WriteHeader(http.StatusUnauthorized)
	}
	client, url := clientFor(t, ClientOptions{Token: "secret", PlainTokenHosts: []string{"127.0.0.1"}}, handler)
	if _, err := client.Node(t.Context(), url); got.Load() != "Bearer secret" {
		t.Errorf("named host got %q, %v", got.Load(), err)
	}
	client, url = clientFor(t, ClientOptions{Token: "secret"}, handler)
	if _, err := client.Node(t.Context(), url); got.Load() != "" || err == nil || !strings.Contains(err.Error(), "plain HTTP") {
		t.Errorf("other host got %q, %v", got.Load(), err)
	}
}

func TestClientPrefersTheAddressThatReachedTheNode(t *testing.T) {
	const api = "/x-nmos/connection/v1.1"
	got := reachedAt("http://near:1", connectionAPIs([]remoteControl{
		{"urn:x-nmos:control:sr-ctrl/v1.0", "http://far/x-nmos/connection/v1.0"},
		{"urn:x-nmos:control:events/v1.0", "http://near:1/x-nmos/events/v1.0"},
		{"urn:x-nmos:control:sr-ctrl/v1.1", "http://far" + api + "/"},
		{"urn:x-nmos:control:sr-ctrl/v1.1", "http://near:2" + api},
	}))
	if want := []string{"http://near:2" + api, "http://near:1" + api, "http://far" + api, "http://far/x-nmos/connection/v1.0"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestClientRetriesOnlyWhenTheNodeAsks(t *testing.T) {
	for retryAfter, want := range map[string]int32{"0": 1 + maxClientRetries, "": 1, "3600": 1} {
		var requests atomic.Int32
		client, url := clientFor(t, ClientOptions{}, func(w http.ResponseWriter, _ *http.Request) {
			requests.Add(1)
			w.Header().Set("Retry-After", retryAfter)
			w.WriteHeader(http.StatusServiceUnavailable)
		})
		if _, err := client.Node(t.Context(), url); !hasCode(err, http.StatusServiceUnavailable) || requests.Load() != want {
			t.Errorf("Retry-After %q: %d requests, want %d; %v", retryAfter, requests.Load(), want, err)
		}
	}
}

type roundTripper func(*http.Request) (*http.Response, error)

func (f roundTripper) RoundTrip(r *http.Request) (*http.Response, error) { return f(r) }

func TestClientPassesASilentHostQuicklyAndOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := NewClient(ClientOptions{})
		c.http.Transport = roundTripper(func(r *http.Request) (*http.Response, error) {
			if r.Host == "red" {
				<-r.Context().Done()
				return nil, r.Context().Err()
			}
			time.Sleep(headStart / 2)
			w := httptest.NewRecorder()
			fmt.Fprint(w, `{"master_enable":true}`)
			return w.Result(), nil
		})
		e := RemoteEndpoint{ConnectionAPIs: []string{"http://red/v1.1", "http://blue/v1.1", "http://red/v1.0", "http://blue/v1.0"}}
		for _, want := range []time.Duration{headStart + headStart/2, headStart / 2} {
			start := time.Now()
			connection, active, err := c.Open(t.Context(), e)
			if err != nil || connection.API != "http://blue/v1.1" || !active.MasterEnable || time.Since(start) != want {
				t.Fatalf("%+v, %v after %v", connection, err, time.Since(start))
			}
		}
	})
}
