package discovery

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/node/internal/is04"
)

func wantBeats(t *testing.T, from time.Time, beats []call, gap time.Duration, count int) {
	t.Helper()
	if len(beats) < count {
		t.Fatalf("%d heartbeats, want at least %d", len(beats), count)
	}
	for i, beat := range beats {
		if got := beat.at.Sub(from); got != gap {
			t.Fatalf("heartbeat %d came after %v, want %v", i, got, gap)
		}
		from = beat.at
	}
}

func TestRegistersParentsFirstAndThenOnlyBeats(t *testing.T) {
	inPlant(t, func(p *plant) {
		registry := p.registry(1, nil)
		p.start()
		p.pass(time.Second)
		posts := p.take("")
		var kinds []string
		for _, c := range posts {
			kind, _, _ := strings.Cut(c.what, "/")
			if kinds = append(kinds, kind); c.code != http.StatusCreated || c.version != "v1.3" {
				t.Errorf("%+v, want 201 at v1.3", c)
			}
		}
		want := []string{"POST nodes", "POST devices", "POST sources", "POST flows", "POST senders", "POST receivers"}
		if !slices.Equal(slices.Compact(kinds), want) {
			t.Errorf("order %v, want %v", whats(posts), want)
		}
		p.wantStatus(StateRegistered, "registered with http://192.0.2.1:80")
		p.pass(time.Minute)
		wantBeats(t, posts[0].at, p.take(""), 5*time.Second, 12)
		p.wantMirror(registry)
	})
}

func TestHeartbeatsAndUpdatesDoNotWaitBehind2000Resources(t *testing.T) {
	inPlant(t, func(p *plant) {
		p.addEndpoints(2, 500)
		registry := p.registry(1, nil)
		registry.delay = 200 * time.Millisecond
		began := time.Now().Add(registry.delay)
		p.start()
		p.pass(40 * time.Second)
		p.wantStatus(StateRegistering, "registering with")
		p.store.Put(is04.Receiver{Core: core("0", 7)})
		p.pass(500 * time.Millisecond)
		p.with(func() {
			if got := string(registry.db.resources["receivers/0"]); !strings.Contains(got, `"7:0"`) {
				t.Errorf("half a second after an activation the registry has %s", got)
			}
		})
		p.pass(15 * time.Second)
		wantBeats(t, began, p.take("heartbeat"), 5*time.Second, 11)
		p.wantMirror(registry)
	})
}

func TestAStormOfUpdatesDoesNotStarveNewResources(t *testing.T) {
	inPlant(t, func(p *plant) {
		registry := p.registry(1, nil)
		registry.delay = 10 * time.Millisecond
		p.start()
		p.pass(time.Second)
		p.addEndpoints(2, 50)
		for version := range 1000 {
			p.store.Put(is04.Receiver{Core: core("0", version)})
			time.Sleep(time.Millisecond)
		}
		if posts := len(p.take("POST receivers/")); posts < 50 || posts > 200 {
			t.Errorf("%d posts of receivers, want 48 new ones and about one update in ten", posts)
		}
		p.pass(30 * time.Millisecond)
		p.wantMirror(registry)
	})
}

func TestRemovalAndShutdownDeleteChildrenFirst(t *testing.T) {
	inPlant(t, func(p *plant) {
		registry := p.registry(1, nil)
		p.start()
		p.pass(time.Second)
		p.take("")
		p.store.Remove(is04.Key{Kind: is04.KindSource, ID: "1"}, is04.Key{Kind: is04.KindFlow, ID: "1"},
			is04.Key{Kind: is04.KindSender, ID: "1"}, is04.Key{Kind: is04.KindReceiver, ID: "1"})
		p.pass(time.Second)
		p.wantMirror(registry)
		p.stop()
		want := strings.Fields("receivers/1 senders/1 flows/1 sources/1 receivers/0 senders/0 flows/0 sources/0 devices/device nodes/node")
		if got := whats(p.take("")); strings.Join(got, " ") != "DELETE "+strings.Join(want, " DELETE ") {
			t.Errorf("got %v, want the deletion of %v", got, want)
		}
	})
}

func TestShutdownIsBounded(t *testing.T) {
	for name, silent := range map[string]bool{"slow": false, "silent": true} {
		t.Run(name, func(t *testing.T) {
			inPlant(t, func(p *plant) {
				p.addEndpoints(2, 100)
				registry := p.registry(1, nil)
				p.start()
				p.pass(time.Second)
				p.with(func() { registry.delay, registry.silent = 300*time.Millisecond, silent })
				began := time.Now()
				p.stop()
				if took := time.Since(began); took > 2*time.Second {
					t.Errorf("took %v", took)
				}
				if gone := len(registry.db.resources) == 0; gone == silent || silent != strings.Contains(p.log.String(), "could not deregister") {
					t.Errorf("%d resources are left; log:\n%s", len(registry.db.resources), &p.log)
				}
			})
		})
	}
}

func TestFailoverBeatsTheExpiry(t *testing.T) {
	for name, fail := range map[string]func(*server){
		"down":      func(s *server) { s.down = true },
		"silent":    func(s *server) { s.silent = true },
		"500":       func(s *server) { s.override = always(500, "") },
		"redirects": func(s *server) { s.override = always(302, "") },
		"401":       func(s *server) { s.override = always(401, "") },
	} {
		t.Run(name, func(t *testing.T) {
			inPlant(t, func(p *plant) {
				first := p.registry(1, nil)
				p.start()
				p.pass(5*time.Second + time.Millisecond) // the worst moment: just after a heartbeat
				_, third, second := p.registry(4, first.db), p.registry(3, first.db), p.registry(2, first.db)
				p.take("")
				p.with(func() { fail(first); fail(second) })
				p.pass(30 * time.Second)
				for _, c := range p.take("") {
					if c.what != "heartbeat" || c.host == host(4) {
						t.Errorf("%+v, want only heartbeats, and none beyond the third registry", c)
					}
				}
				if first.db.expired > 0 {
					t.Error("the node expired")
				}
				p.wantMirror(third)
				p.wantStatus(StateRegistered, host(3))
			})
		})
	}
}

func TestReturnToASeparateRegistryBringsItUpToDate(t *testing.T) {
	inPlant(t, func(p *plant) {
		first, second := p.registry(1, nil), p.registry(2, nil)
		p.start()
		p.pass(time.Second)
		p.with(func() { first.down = true })
		p.store.Put(is04.Receiver{Core: core("0", 1)})
		p.store.Remove(is04.Key{Kind: is04.KindReceiver, ID: "1"})
		p.pass(time.Second)
		p.wantMirror(second)
		p.with(func() { first.down, second.down = false, true })
		p.pass(6 * time.Second)
		p.wantMirror(first)
	})
}

// use leaves s the only registry that is up, until the node has moved there.
func (p *plant) use(s *server, version int) {
	p.t.Helper()
	p.with(func() {
		for _, other := range p.servers {
			other.down = other != s
		}
	})
	p.store.Put(is04.Receiver{Core: core("1", version)}) // so that it need not wait for a heartbeat
	p.pass(2 * time.Second)
	p.wantMirror(s)
}

func TestEveryRouteAmongRegistriesLeavesTheLastUpToDate(t *testing.T) {
	// A and C are one cluster, and B stands alone.
	for _, route := range []string{"ABAB", "ABABA", "ABC", "ABCB", "ACBA", "BACAB"} {
		t.Run(route, func(t *testing.T) {
			inPlant(t, func(p *plant) {
				a := p.registry(1, nil)
				servers := map[rune]*server{'A': a, 'B': p.registry(2, nil), 'C': p.registry(3, a.db)}
				for step, name := range route {
					if step == 0 {
						p.with(func() { a.down = name != 'A' })
						p.start()
					}
					p.use(servers[name], step+1)
					p.store.Put(is04.Receiver{Core: core("0", step+1)}, is04.Receiver{Core: core(fmt.Sprint("at", step), 0)})
					p.store.Remove(is04.Key{Kind: is04.KindReceiver, ID: fmt.Sprint("at", step-1)})
					p.pass(time.Millisecond)
				}
			})
		})
	}
}

func TestARegistryWhoseAnswerWasLostGetsTheRestLater(t *testing.T) {
	inPlant(t, func(p *plant) {
		first, second := p.registry(1, nil), p.registry(2, nil)
		first.silent = true
		first.db.resources["nodes/node"] = p.store.Get(is04.Key{Kind: is04.KindNode, ID: nodeID}).JSON(is04.V1_3)
		first.db.version, first.db.heard = "v1.3", time.Now()
		p.start()
		p.pass(4 * time.Second)
		p.wantMirror(second)
		p.with(func() { first.silent = false })
		p.use(first, 1)
	})
}

func TestFailoverWithinAClusterRepeatsNothing(t *testing.T) {
	inPlant(t, func(p *plant) {
		first := p.registry(1, nil)
		second := p.registry(2, first.db)
		p.start()
		for step, s := range []*server{first, second, first, second} {
			p.use(s, step+1)
			p.store.Put(is04.Receiver{Core: core("0", step+1)})
			p.pass(time.Millisecond)
			if posts := whats(p.take("POST")); step > 0 && len(posts) != 2 {
				t.Errorf("two changes made the posts %v", posts)
			}
		}
	})
}

func TestAPassingRefusalIsTriedAgain(t *testing.T) {
	for name, override := range map[string]func(string) (int, string){
		"an update":  only("POST receivers", 404, ""),
		"a conflict": only("POST receivers", 409, ""),
		"a parent":   only("POST sources", 404, ""), // its children get a 400
		"a deletion": only("DELETE", 405, ""),
	} {
		t.Run(name, func(t *testing.T) {
			inPlant(t, func(p *plant) {
				registry := p.registry(1, nil)
				p.start()
				p.pass(time.Second)
				p.with(func() { registry.override = override })
				p.store.Put(is04.Receiver{Core: core("0", 1)})
				p.store.Remove(is04.Key{Kind: is04.KindReceiver, ID: "1"})
				p.addEndpoints(2, 3)
				p.pass(100 * time.Millisecond)
				p.wantStatus(StateRegistered, "which refused")
				p.with(func() { registry.override = nil })
				p.pass(time.Second)
				p.wantMirror(registry)
				if s := p.report.snapshot(); s.Refused != 0 || s.Registrations != 1 {
					t.Errorf("%+v", s)
				}
			})
		})
	}
}

func TestALasting404HoldsNothingUpAndIsNotHammered(t *testing.T) {
	inPlant(t, func(p *plant) {
		registry := p.registry(1, nil)
		registry.override = only("POST senders/0", 404, "")
		p.start()
		p.pass(2 * time.Minute)
		p.wantStatus(StateRegistered, "refused 1 of")
		if posts := len(p.take("POST senders/0")); posts != 9 {
			t.Errorf("%d posts, want them at 0, 1, 3, 7, 15, 31, 56, 81 and 106 s", posts)
		}
		p.with(func() { registry.override = nil })
		p.pass(refusedRetry)
		p.wantMirror(registry)
	})
}

func TestTheSettleTimeRunsFromTheFirstAnswer(t *testing.T) {
	inPlant(t, func(p *plant) {
		p.start()
		p.pass(time.Millisecond)
		signal(p.registries.changed) // the search begins
		p.pass(10 * time.Millisecond)
		p.registries.add(instance(0, "api_ver=v9.0"))
		p.pass(540 * time.Millisecond)
		p.registry(2, nil)
		p.pass(settleTime - time.Millisecond)
		best := p.registry(1, nil)
		p.pass(time.Millisecond)
		p.wantMirror(best)
	})
}

func TestRecoversFromARestart(t *testing.T) {
	for _, outage := range []time.Duration{0, 3 * time.Second, 20 * time.Second, time.Hour} {
		t.Run(outage.String(), func(t *testing.T) {
			inPlant(t, func(p *plant) {
				registry := p.registry(1, nil)
				p.start()
				p.pass(time.Millisecond)
				p.with(func() { registry.down = true; clear(registry.db.resources) })
				if p.pass(outage); outage > 5*time.Second {
					p.wantStatus(StateSearching, "http://192.0.2.1:80 failed: connection refused")
				}
				p.with(func() { registry.down = false })
				p.pass(5 * time.Second)
				p.wantMirror(registry)
				if lines := strings.Count(p.log.String(), "\n"); lines > 3 {
					t.Errorf("an outage is one event, but the log has:\n%s", &p.log)
				}
			})
		})
	}
}

func TestAnUpdateThatMeetsARestartedRegistryRegistersAgain(t *testing.T) {
	inPlant(t, func(p *plant) {
		registry := p.registry(1, nil)
		p.start()
		p.pass(1500 * time.Millisecond)
		p.with(func() { clear(registry.db.resources) })
		p.store.Put(is04.Receiver{Core: core("0", 1)})
		p.pass(time.Millisecond)
		p.wantMirror(registry)
	})
}

func TestClearsAnEarlierRun(t *testing.T) {
	for _, version := range []string{"v1.3", "v1.2"} { // 200 and 409
		t.Run(version, func(t *testing.T) {
			inPlant(t, func(p *plant) {
				registry := p.registry(1, nil)
				registry.db.resources["nodes/node"], registry.db.resources["senders/stale"] = []byte("{}"), []byte("{}")
				registry.db.version, registry.db.heard = version, time.Now()
				p.start()
				p.pass(time.Second)
				if got := p.take("DELETE"); len(got) != 1 || got[0].what != "DELETE nodes/node" || got[0].version != version {
					t.Errorf("deleted %+v, want the node alone at %s", got, version)
				}
				p.wantMirror(registry)
			})
		})
	}
}

func TestAConfiguredRegistryMayHaveOnlyV12(t *testing.T) {
	inPlant(t, func(p *plant) {
		registry := p.registry(1, nil)
		registry.versions = []string{"v1.2"}
		p.store.Put(is04.Device{Core: core("device", 1), Controls: []is04.Link{{Authorization: new(false)}}})
		api, _ := ParseRegistry("http://" + host(1))
		p.startWith(directory{fixed: api})
		p.pass(time.Minute)
		p.wantMirror(registry)
		if got := string(registry.db.resources["devices/device"]); strings.Contains(got, "authorization") {
			t.Errorf("v1.2 was given %s", got)
		}
	})
}

func TestARefusedResourceIsReportedAndSentAgainOnlyWhenItChanges(t *testing.T) {
	inPlant(t, func(p *plant) {
		registry := p.registry(1, nil)
		registry.override = only("POST receivers/0", 400, `{"code":400,"error":"schema says no"}`)
		p.start()
		p.pass(time.Minute)
		if posts := p.take("POST receivers/0"); len(posts) != 1 {
			t.Errorf("posted %d times", len(posts))
		}
		p.wantStatus(StateRegistered, "refused 1 of")
		if got := p.report.snapshot().LastError; !strings.Contains(got, "the receiver 0 with 400 Bad Request: schema says no") {
			t.Errorf("last error %q", got)
		}
		p.with(func() { registry.override = nil })
		p.store.Put(is04.Receiver{Core: core("0", 1)})
		p.pass(time.Millisecond)
		p.wantMirror(registry)
		if refused := p.report.snapshot().Refused; refused != 0 {
			t.Errorf("%d still count as refused", refused)
		}
	})
}

func TestNonsenseIsNotHammeredAndIsForgiven(t *testing.T) {
	for name, c := range map[string]struct {
		override func(string) (int, string)
		perMin   int
	}{
		"always 200":       {always(200, "<html>"), 30},
		"always 400":       {always(400, "{"), 4},
		"always 404":       {always(404, ""), 60},
		"always 409":       {always(409, ""), 70},
		"always 503":       {always(503, strings.Repeat("x", 2<<20)), 25},
		"forgets at once":  {only("heartbeat", 404, ""), 170},
		"takes no senders": {only("POST senders", 500, ""), 90},
	} {
		t.Run(name, func(t *testing.T) {
			inPlant(t, func(p *plant) {
				registry := p.registry(1, nil)
				registry.override = c.override
				p.start()
				p.pass(time.Minute)
				if calls := len(p.take("")); calls > c.perMin {
					t.Errorf("%d requests in a minute, want at most %d", calls, c.perMin)
				}
				if lines := strings.Count(p.log.String(), "\n"); lines > 1+2*12 { // a loss and a return for each heartbeat
					t.Errorf("%d lines in the log:\n%s", lines, &p.log)
				}
				p.with(func() { registry.override = nil })
				p.pass(30 * time.Second)
				p.wantMirror(registry)
			})
		})
	}
}

func TestASlowRegistryIsUsedWhenThereIsNoOther(t *testing.T) {
	inPlant(t, func(p *plant) {
		registry := p.registry(1, nil)
		registry.delay = 4 * time.Second
		p.start()
		p.pass(time.Minute)
		p.wantMirror(registry)
	})
}

func TestSaysWhyThereIsNoRegistryAndUsesALateOne(t *testing.T) {
	inPlant(t, func(p *plant) {
		p.start()
		p.pass(time.Second)
		p.wantStatus(StateSearching, "no registry is advertised, so the node keeps looking (mDNS on red)")
		p.registries.add(instance(0, "api_ver=v9.0"))
		p.pass(time.Hour)
		p.wantStatus(StateSearching, `its api_ver is "v9.0"`)
		p.registry(20, nil)
		p.pass(100 * time.Millisecond) // the better one answers a little later
		best := p.registry(10, nil)
		p.pass(time.Second)
		p.wantMirror(best)
	})
}

// Whatever the registries and the node do, one registry mirrors the node once they settle.
func TestConvergesAfterRandomFaults(t *testing.T) {
	for seed := range uint64(40) {
		inPlant(t, func(p *plant) {
			random := rand.New(rand.NewPCG(seed, 0))
			first := p.registry(1, nil)
			servers := []*server{first, p.registry(2, first.db), p.registry(3, nil)}
			p.start()
			for step := range 60 {
				s, id := servers[random.IntN(len(servers))], fmt.Sprint(random.IntN(6))
				switch random.IntN(7) {
				case 0, 1:
					p.store.Put(is04.Receiver{Core: core(id, step)})
				case 2:
					p.store.Remove(is04.Key{Kind: is04.KindReceiver, ID: id})
				case 3:
					p.with(func() { s.down, s.silent = random.IntN(2) == 0, random.IntN(4) == 0 })
				case 4:
					p.with(func() { s.down, s.silent, s.delay = false, false, time.Duration(random.IntN(300))*time.Millisecond })
				case 5:
					p.with(func() { clear(s.db.resources) })
				}
				p.pass(time.Duration(random.IntN(2000)) * time.Millisecond)
			}
			p.with(func() {
				for _, s := range servers {
					s.down, s.silent = false, false
				}
			})
			p.pass(20 * time.Second)
			p.t.Log("seed", seed)
			p.wantMirror(p.servers[strings.TrimPrefix(p.report.snapshot().Registry, "http://")])
		})
	}
}

func TestTakesTheHeartbeatIntervalFromTheSystemAPI(t *testing.T) {
	inPlant(t, func(p *plant) {
		p.registry(1, nil)
		for n, answer := range map[int]string{10: "nonsense", 11: `{"is04":{"heartbeat_interval":0}}`, 12: `{"is04":{"heartbeat_interval":2}}`, 13: `{"is04":{"heartbeat_interval":9}}`} {
			p.servers[host(n)] = &server{db: &database{}, override: only("global", 200, answer)}
		}
		p.start()
		p.pass(11 * time.Second)
		beats := p.take("heartbeat")
		p.systems.add(instance(9, "api_ver=v1.0"), instance(13, "api_ver=v1.0"), instance(12, "api_ver=v1.0", "api_auth=true"),
			instance(11, "api_ver=v1.0"), instance(10, "api_ver=v1.0"))
		p.pass(20 * time.Second)
		wantBeats(t, beats[len(beats)-1].at, p.take("heartbeat"), 2*time.Second, 10)
		if got := p.report.snapshot().SystemAPI; got != "http://"+host(12) {
			t.Errorf("the System API is %q", got)
		}
		p.with(func() { p.servers[host(12)].override = only("global", 200, `{"is04":{"heartbeat_interval":3}}`) })
		if p.pass(systemRefresh); p.interval.get() != 3*time.Second {
			t.Errorf("the interval stays %v after a change", p.interval.get())
		}
	})
}
