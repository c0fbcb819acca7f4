//go:build linux

package main

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"net"
	"net/http"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

const (
	connection  = "/x-nmos/connection/v1.1"
	immediately = `"activation":{"mode":"activate_immediate"}`
	taiOffset   = 37 * time.Second
)

// endpoints configures n disabled endpoints, half of them senders. More may be added to the receivers.
func endpoints(n int) string {
	return "senders:\n" + idleSenders(n/2) + "receivers:\n" + idleReceivers(n/2, "discard")
}

func idleSenders(n int) string {
	var config strings.Builder
	for i := range n {
		fmt.Fprintf(&config, "  - {label: s%d, format: audio, input: tone}\n", i)
	}
	return config.String()
}

func idleReceivers(n int, output string) string {
	var config strings.Builder
	for i := range n {
		fmt.Fprintf(&config, "  - {label: r%d, format: audio, output: '%s'}\n", i, output)
	}
	return config.String()
}

// list returns the paths of a node's senders or receivers, each ending in a slash.
func (p *process) list(kind string) (paths []string) {
	if p.try("GET", connection+"/single/"+kind+"/", "", &paths) != nil {
		return nil
	}
	for i := range paths {
		paths[i] = connection + "/single/" + kind + "/" + paths[i]
	}
	return paths
}

// awaitEndpoints returns how long after began the node lists n endpoints.
func (p *process) awaitEndpoints(began time.Time, n int) time.Duration {
	await("the endpoints", func() bool { return len(p.list("receivers")) >= n/2 && len(p.list("senders")) >= n/2 })
	return time.Since(began)
}

// join activates a receiver on two groups that no other has.
func join(i int) string {
	return fmt.Sprintf(`{"master_enable":true,%s,"transport_params":[{"multicast_ip":"239.1.%[2]d.%[3]d","rtp_enabled":true},`+
		`{"multicast_ip":"239.2.%[2]d.%[3]d","rtp_enabled":true}]}`, immediately, i>>8&255, i&255)
}

// timeEach reads /active of each path in a range, or activates it, over one connection. It waits in the
// same goroutine that asked: the hand-offs of net/http's client would take longer than the answer.
func (p *process) timeEach(paths []string, from, to int, method string) (times []time.Duration) {
	conn := must(net.Dial("tcp", strings.TrimPrefix(p.url, "http://")))
	defer conn.Close()
	answers := bufio.NewReader(conn)
	for i := from; i < to; i++ {
		path := paths[i]
		req := must(http.NewRequest(method, p.url+path+"active", nil))
		if method == http.MethodPatch {
			req = must(http.NewRequest(method, p.url+path+"staged", strings.NewReader(join(i))))
			req.Header.Set("Content-Type", "application/json")
		}
		var text bytes.Buffer
		check(req.Write(&text))
		began := time.Now()
		must(conn.Write(text.Bytes()))
		resp, err := http.ReadResponse(answers, req)
		check(err)
		must(io.Copy(io.Discard, resp.Body))
		times = append(times, time.Since(began))
		if check(resp.Body.Close()); resp.StatusCode != http.StatusOK {
			check(fmt.Errorf("%s %s: %s", method, path, resp.Status))
		}
	}
	return times
}

func (b *bench) control() {
	const n = 1000
	config := "interfaces: [red, blue]\n" + endpoints(n)
	subjects := []subject{
		{"nmosnode", func() *process { return b.startNode(config) }},
		{"with state_dir", func() *process { return b.startNode("state_dir: " + filepath.Join(b.dir, "state") + "\n" + config) }},
	}
	if b.nmosCPP != "" {
		subjects = append(subjects, subject{"nmos-cpp", func() *process {
			p := b.start([]string{"AVAHI_COMPAT_NOWARN=1"}, b.nmosCPP, fmt.Sprintf(`{"http_port":8020,"host_address":%q,"logging_level":40,"how_many":%d,`+
				`"senders":["a"],"receivers":["a"],"highest_pri":2147483647,"control_protocol_ws_port":-1,`+
				`"simulate_status_monitor_activity":false}`, redAddress, n/2))
			p.url = "http://127.0.0.1:8020"
			return p
		}})
	}
	type result struct {
		*process
		paths                 []string
		listed, gets, patches []time.Duration
	}
	results := make([]result, len(subjects))
	for i, s := range subjects {
		began, r := time.Now(), &results[i]
		r.process = s.start()
		r.listed, r.paths = []time.Duration{r.awaitEndpoints(began, n)}, r.list("receivers")
		time.Sleep(3 * time.Second) // start-up work is not held against the requests
	}
	// The subjects take turns, so that a slow spell of the machine falls on all of them.
	const turn = 25
	for from := 0; from < n/2; from += turn {
		for i := range results {
			r := &results[i]
			r.gets = append(r.gets, r.timeEach(r.paths, from, from+turn, http.MethodGet)...)
			r.patches = append(r.patches, r.timeEach(r.paths, from, from+turn, http.MethodPatch)...)
			time.Sleep(100 * time.Millisecond) // for the work that a PATCH leaves behind
		}
	}
	medians := func(r result) [3]time.Duration {
		return [...]time.Duration{r.listed[0], quantile(r.gets, 0.5), quantile(r.patches, 0.5)}
	}
	for i, r := range results {
		times, ours := medians(r), medians(results[0])
		fmt.Printf("%-14s", subjects[i].name)
		for k, what := range []string{"lists all", "GET /active", "PATCH"} {
			fmt.Printf("  %s %v (%.1f x)", what, times[k].Round(time.Microsecond), float64(times[k])/float64(ours[k]))
		}
		fmt.Printf("  %.0f MB\n", r.megabytes())
	}
}

func (b *bench) scale() {
	for _, n := range []int{100, 250, 500, 1000} {
		began := time.Now()
		p := b.startNode("interfaces: [red, blue]\n" + endpoints(n))
		listed, idle := p.awaitEndpoints(began, n), p.megabytes()
		patches := p.timeEach(p.list("receivers"), 0, n/2, http.MethodPatch)
		fmt.Printf("%4d endpoints: listed after %v in %.1f MB; PATCH %v; %.1f MB with every receiver active\n",
			n, listed.Round(time.Millisecond), idle, quantile(patches, 0.5).Round(time.Microsecond), p.megabytes())
		b.stopAll()
	}
}

func (b *bench) storm() {
	const n, clients = 500, 4
	p := b.node("senders:\n" + idleSenders(n) + senderConfig(rtpIn, "") + "receivers:\n" + idleReceivers(n, "discard") + receiverConfig(rtpOut, ""))
	var paths []string
	for _, r := range p.status().Receivers {
		if r.Label != "r" {
			paths = append(paths, connection+"/single/receivers/"+r.ID+"/staged")
		}
	}
	var out tally
	sink := newSink([]int{outputPort}, plain, func(_ int, p []byte, _ time.Duration) { out.add(p) })
	var patches, refused atomic.Int64
	var wg sync.WaitGroup
	end := time.Now().Add(b.duration)
	for range clients {
		wg.Go(func() {
			for time.Now().Before(end) {
				if i := int(patches.Add(1)); p.try("PATCH", paths[i%n], join(i), nil) != nil {
					refused.Add(1)
				}
			}
		})
	}
	count := int(b.duration.Seconds()) * modestRate
	offerInput(modestRate, count)
	wg.Wait()
	time.Sleep(settle)
	sink.close()
	b.incomplete = b.incomplete || out.good != count
	fmt.Printf("%d activating PATCHes (%d refused) beside %d packets/s: %d of %d missing\n",
		patches.Load(), refused.Load(), modestRate, count-out.good, count)
}
