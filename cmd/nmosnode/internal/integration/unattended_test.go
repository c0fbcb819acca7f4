//go:build linux

package integration

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/e2e"
	"github.com/nmosnode/nmosnode/node"
)

const (
	// recoveryLimit is how soon all that was asked for has to be on air.
	recoveryLimit = 2 * time.Second
	recoveryTicks = uint64(recoveryLimit / tickPeriod)
	// roundAttempts is how often a round is played if the machine's stalls leave its timing open.
	roundAttempts = 3
)

// TestUnattended applies faults in random order and combination to a node under the shipped unit's
// restrictions, and lifts them. While they stand, what they do not need must run. Within 2 s of
// their end every route must be on air, and a flow that none touched must have lost nothing.
//
// It plays each fault once, and under CI=true for a minute. FAULTS sets a length, FAULTS_SEED the
// order, and FAULTS_ONLY is a regular expression that picks faults by name.
func TestUnattended(t *testing.T) {
	t.Parallel()
	length := "0s"
	if e2e.InCI() {
		length = "1m"
	}
	duration, seed := lengthAndSeed(t, "FAULTS", length)
	u := newUnattended(t, seed, duration > 0)
	only, err := regexp.Compile(os.Getenv("FAULTS_ONLY"))
	u.must(err)
	if u.faults = slices.DeleteFunc(u.faults, func(f fault) bool { return !only.MatchString(f.name) }); len(u.faults) == 0 {
		t.Fatalf("no fault matches %v", only)
	}
	for start := time.Now(); u.decks == 0 || len(u.deck) > 0 && duration == 0 || time.Since(start) < duration; {
		u.playRound()
	}
	u.finish()
}

// lengthAndSeed reads the variables NAME and NAME_SEED.
func lengthAndSeed(t *testing.T, name, usualLength string) (time.Duration, uint64) {
	t.Helper()
	length, err := time.ParseDuration(cmp.Or(os.Getenv(name), usualLength))
	if err != nil {
		t.Fatal(err)
	}
	seed, err := strconv.ParseUint(cmp.Or(os.Getenv(name+"_SEED"), "1"), 10, 64)
	if err != nil {
		t.Fatal(err)
	}
	return length, seed
}

// unattended plays rounds of faults on a plant, and judges them.
type unattended struct {
	*unattendedPlant
	unit    *e2e.Unit
	process *e2e.Process
	clients map[*e2e.Host]*http.Client

	seed   uint64
	random *rand.Rand
	// leisurely makes some faults last longer, and leaves some time between rounds.
	leisurely    bool
	noRestarts   bool
	faults, deck []fault
	damage

	decks, rounds, applied, replayed, unsettled int
	// stalledOut says that this round passed the limit only if the machine's stalls are left out.
	stalledOut bool
	recoveries []time.Duration
}

// damage is what the faults of a round have done, beside holding and touching routes.
type damage struct {
	// lacks is by leg and by family, IPv4 first.
	lacks      [2][2]bool
	renumbered [2]bool
	apiBusy    bool
	// stateFails says that nothing can be stored, and unstored that a restart would rightly lose a route.
	stateFails, unstored bool
	// stateLate says that the node has started without its state directory.
	stateLate bool
	// unreadable says that the node would rightly refuse its configuration at a start.
	unreadable bool
	// mistaken is a route whose configuration now asks for something else.
	mistaken *askedRoute
	// used are the things that faults have taken, each for itself.
	used []string
	// afterwards are checks that need the routes back on air.
	afterwards []func()
}

// newUnattended starts the node for the first time, with a link and a file missing, and routes it.
func newUnattended(t *testing.T, seed uint64, leisurely bool) *unattended {
	u := &unattended{
		unattendedPlant: newUnattendedPlant(t), seed: seed, random: rand.New(rand.NewPCG(seed, 0)), leisurely: leisurely,
		faults: slices.Clone(unattendedFaults), clients: map[*e2e.Host]*http.Client{},
	}
	u.unit = u.host.Unit(u.dir)
	for _, h := range []*e2e.Host{u.host, u.peer} {
		// Each request has a new connection, and a lost SYN is not left to TCP's timer of a second.
		u.clients[h] = &http.Client{Timeout: e2e.Patience, Transport: &http.Transport{
			DisableKeepAlives: true,
			DialContext: func(ctx context.Context, network, address string) (net.Conn, error) {
				if h == u.peer {
					var cancel context.CancelFunc
					ctx, cancel = context.WithTimeout(ctx, 200*time.Millisecond)
					defer cancel()
				}
				return h.DialContext(ctx, network, address)
			},
		}}
	}
	t.Cleanup(func() {
		if t.Failed() {
			u.locked(func() { t.Logf("the node's log ends:\n%s", u.logged) })
		}
	})
	u.replaceFile("nmosnode.yaml", []byte(u.config(u.routes)))
	u.makeStateDirectory()

	link := u.host.Links()[u.random.IntN(2)]
	link.Unplug()
	u.must(os.Remove(u.file("clip.wav")))
	u.start()
	e2e.Wait(t, "the first start", func() error { u.requireSound(); return u.answers(u.host, e2e.Loopback) })
	link.Plug()
	u.replaceFile("clip.wav", clipFile())
	for _, r := range u.routes {
		var status node.EndpointStatus
		u.must(u.get("/api/v1/"+r.kind+"s/"+r.label, &status))
		if r.id = status.ID; r.patch != "" {
			u.within(u.stopwatch(), "routing "+r.label, func() error { return u.patch(r.path(), r.patch) })
		}
	}
	u.requireRecovered(u.stopwatch())
	return u
}

// playRound draws up to five faults. Each is drawn once before any comes again.
func (u *unattended) playRound() {
	u.rounds++
	type draw struct {
		fault
		seed uint64
	}
	var drawn []draw
	seed, count := u.random.Uint64(), 2+u.random.IntN(4)
	if len(u.deck) == 0 {
		u.decks++
		for _, i := range u.random.Perm(len(u.faults)) {
			u.deck = append(u.deck, u.faults[i])
		}
	}
	for attempt := 1; ; attempt++ {
		u.stalledOut = false
		var lifts []func()
		apply := func(d draw) bool {
			lift := d.apply(u, rand.New(rand.NewPCG(d.seed, 0)))
			if lift != nil {
				lifts = append(lifts, lift)
			}
			return lift != nil
		}
		u.t.Logf("seed %d, round %d", u.seed, u.rounds)
		for _, d := range drawn {
			apply(d)
		}
		// A fault that cannot stand beside these stays in the deck.
		for i := 0; attempt == 1 && i < len(u.deck) && len(drawn) < count; {
			if d := (draw{u.deck[i], u.random.Uint64()}); apply(d) {
				drawn, u.deck = append(drawn, d), slices.Delete(u.deck, i, i+1)
			} else {
				i++
			}
		}
		u.applied += len(lifts)
		u.holdAndLift(lifts, rand.New(rand.NewPCG(seed, 0)))
		switch {
		case !u.stalledOut:
			return
		case attempt == roundAttempts:
			u.unsettled++
			return
		}
		u.replayed++
	}
}

func (u *unattended) holdAndLift(lifts []func(), random *rand.Rand) {
	// One round in five is over before the node can have acted on its last fault.
	if kind := random.IntN(5); kind > 0 {
		hold, watch := time.Duration(random.Int64N(int64(800*time.Millisecond))), u.stopwatch()
		if kind == 1 && u.leisurely {
			hold += 3 * recoveryLimit / 2
		}
		u.requireOnAir(watch, "what the faults do not need")
		u.linger(watch, hold)
		u.within(u.stopwatch(), "the status of what is off air", u.noFalseGreen)
	}
	random.Shuffle(len(lifts), func(i, j int) { lifts[i], lifts[j] = lifts[j], lifts[i] })
	for _, lift := range lifts {
		lift()
	}
	watch := u.stopwatch()
	u.recoveries = append(u.recoveries, u.requireRecovered(watch))
	if u.leisurely && random.IntN(2) == 0 {
		u.linger(watch, recoveryLimit) // so that no flow begins the next round excused
	}
	u.locked(func() { u.must(u.recording.discard()) })
}

// requireRecovered returns how long it took until every route was on air.
func (u *unattended) requireRecovered(watch stopwatch) time.Duration {
	var lifted uint64
	afterwards := u.afterwards
	u.locked(func() { lifted, u.damage = u.tick, damage{} })
	for _, r := range u.routes {
		r.held, r.touched = false, false
	}
	took := u.requireOnAir(watch, "every route")
	u.within(watch, "the status", u.allWell)
	for _, check := range afterwards {
		check()
	}
	// Until the limit has passed, the node may still be mending what was touched.
	u.eachFlow(func(f *flow) {
		if f.excusedUntil == forever && f.offFrom == forever {
			f.excusedUntil = max(u.tick, lifted+recoveryTicks)
		}
	})
	return took
}

// requireOnAir requires, of all that no fault holds, fresh media in every flow and an answer at every address.
func (u *unattended) requireOnAir(watch stopwatch, what string) time.Duration {
	fresh := map[*flow]uint64{}
	u.eachFlow(func(f *flow) {
		if f.offFrom != forever || u.holds(f) {
			return
		}
		if fresh[f] = f.next + samplesInTick; f.route.sent != nil {
			fresh[f] = *f.route.sent + f.step
		}
	})
	took := u.within(watch, what, func() (err error) {
		u.eachFlow(func(f *flow) {
			switch number, wanted := fresh[f]; {
			case !wanted:
			case f.next <= number || f.unbroken < 2:
				err = errors.Join(err, fmt.Errorf("%s is off air", f.name))
			case f.link != nil && f.source != linkAddr(f.link, f.route.ipv6):
				err = errors.Join(err, fmt.Errorf("%s comes from %v", f.name, f.source))
			}
		})
		return err
	})
	if u.apiBusy {
		return took
	}
	u.within(watch, "the APIs on loopback", func() error { return u.answers(u.host, e2e.Loopback) })
	for leg, link := range u.host.Links() {
		for family, addr := range []netip.Addr{link.IPv4, link.IPv6} {
			if !u.lacks[leg][family] {
				u.within(watch, "the APIs on "+link.Name, func() error { return u.answers(u.peer, addr) })
			}
		}
		if !u.lacks[leg][0] {
			u.within(watch, "IS-04's addresses", func() error { return u.published(link.IPv4) })
		}
	}
	return took
}

// holds reports whether the faults that stand may keep a flow off air.
func (u *unattended) holds(f *flow) bool {
	return u.reaches(f, func(r *askedRoute) bool { return r.held }, false)
}

// reaches reports whether a flow depends on a route that is hit, or on links that all are.
// A new address hits a leg only in passing, unless the route names the old one.
func (u *unattended) reaches(f *flow, hit func(*askedRoute) bool, inPassing bool) bool {
	r, family := f.route, 0
	if r.ipv6 {
		family = 1
	}
	works := func(leg int) bool { return !u.lacks[leg][family] && (!inPassing || !u.renumbered[leg]) }
	return hit(r) || r.feeds != nil && hit(r.feeds) || r.viaRed && !works(0) || r.pinned && u.renumbered[0] || !slices.ContainsFunc(f.legs, works)
}

// begin notes a fault that is about to be applied, and excuses the flows that the round now touches.
func (u *unattended) begin(format string, args ...any) {
	u.t.Helper()
	u.t.Logf("  "+format, args...)
	u.eachFlow(func(f *flow) {
		if u.reaches(f, func(r *askedRoute) bool { return r.held || r.touched }, true) {
			f.excusedUntil = forever
		}
	})
}

func (u *unattended) eachFlow(visit func(*flow)) {
	u.mu.Lock()
	defer u.mu.Unlock()
	for _, r := range u.routes {
		for _, f := range r.flows {
			visit(f)
		}
	}
}

// requireSound requires what has to hold at every moment.
func (u *unattended) requireSound() {
	u.t.Helper()
	var err error
	u.eachFlow(func(f *flow) { err = errors.Join(err, f.err) })
	u.locked(func() {
		if u.crashed {
			err = errors.Join(err, errors.New("the node crashed or raced"))
		}
	})
	if u.process != nil && !u.process.Running() {
		err = errors.Join(err, fmt.Errorf("the node ended with the code %d", u.process.Wait()))
	}
	if err != nil {
		u.t.Fatalf("seed %d, round %d: %v", u.seed, u.rounds, err)
	}
}

// allWell requires that the node says that all is well, and has its routes stored.
func (u *unattended) allWell() error {
	var status node.Status
	if err := u.get("/api/v1/status", &status); err != nil {
		return err
	}
	var err error
	if len(status.Problems) > 0 {
		err = fmt.Errorf("the node has the problems %q", status.Problems)
	}
	if _, missing := os.Stat(filepath.Join(u.stateDirectory(), "state.jsonl")); missing != nil {
		err = errors.Join(err, missing)
	}
	shown := endpointsByID(status)
	for _, r := range u.routes {
		if s := shown[r.id]; s.lacks() || (s.Health == node.HealthDisabled) != (r.label == "spare") || s.Failure != nil {
			text, _ := json.Marshal(s) // it was decoded
			err = errors.Join(err, fmt.Errorf("%s has the status %s", r.label, text))
		}
	}
	return err
}

// noFalseGreen requires that every endpoint says what it lacks while a flow of its has been silent for the limit.
func (u *unattended) noFalseGreen() error {
	var status node.Status
	if u.apiBusy {
		return nil
	} else if err := u.get("/api/v1/status", &status); err != nil {
		return err
	}
	var err error
	shown := endpointsByID(status)
	u.eachFlow(func(f *flow) {
		queued := f == u.pipeOut.flow && u.pipeOut.fd != 0 // nothing is lost yet while a reader only stalls
		if f.offFrom == forever && !queued && f.route != u.mistaken && u.tick-f.lastTick > recoveryTicks && shown[f.route.id].Enabled && !shown[f.route.id].lacks() {
			err = errors.Join(err, fmt.Errorf("%s is off air, and its status does not say so", f.name))
		}
	})
	return err
}

// shownEndpoint is what the status says of a sender or a receiver.
type shownEndpoint struct {
	node.EndpointStatus
	Problems []node.Problem
}

// lacks reports whether a leg, the input or the output is said not to run. The health cannot tell: the plant sends some
// payloads on one leg alone, and a loss, or an outage that keeps coming back, stays a problem for longer than recoveryLimit.
func (s shownEndpoint) lacks() bool {
	return s.Health == node.HealthDown || slices.ContainsFunc(s.Problems, func(p node.Problem) bool {
		over := strings.Contains(p.Message, "it is over for now")
		return s.Health == node.HealthDegraded && !over && slices.Contains([]string{"interface", "socket", "loop", "input", "output", "no_packets"}, string(p.Code))
	})
}

func endpointsByID(status node.Status) map[string]shownEndpoint {
	all := map[string]shownEndpoint{}
	for _, s := range status.Senders {
		all[s.ID] = shownEndpoint{s.EndpointStatus, s.Problems}
	}
	for _, s := range status.Receivers {
		all[s.ID] = shownEndpoint{s.EndpointStatus, s.Problems}
	}
	return all
}

// stopwatch tells the node's own time from the machine's stalls.
type stopwatch struct {
	start   time.Time
	stalled time.Duration
	waited  map[string]time.Duration
}

func (u *unattended) stopwatch() stopwatch {
	u.mu.Lock()
	defer u.mu.Unlock()
	return stopwatch{time.Now(), u.stalled, threadWaits(u.process)}
}

// stalls returns for how long since the watch began the test's ticks stood still, or a thread of the
// node was ready and got no CPU, whichever is longer. A node that sleeps or blocks adds to neither.
func (u *unattended) stalls(watch stopwatch) (longest time.Duration) {
	now := u.stopwatch()
	for thread, waited := range now.waited {
		longest = max(longest, waited-watch.waited[thread])
	}
	return max(longest, now.stalled-watch.stalled)
}

func threadWaits(p *e2e.Process) map[string]time.Duration {
	waits := map[string]time.Duration{}
	threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/schedstat", p.Pid())) // the pattern is good
	for _, thread := range threads {
		var ran, waited time.Duration
		text, _ := os.ReadFile(thread) // it may have ended
		if _, err := fmt.Sscan(string(text), &ran, &waited); err == nil {
			waits[thread] = waited
		}
	}
	return waits
}

// linger waits until the watch shows d without the stalls.
func (u *unattended) linger(watch stopwatch, d time.Duration) {
	for end := watch.start.Add(d); time.Since(watch.start) < e2e.Patience; {
		time.Sleep(time.Until(end))
		if end = watch.start.Add(d + u.stalls(watch)); time.Until(end) < 2*tickPeriod {
			return
		}
	}
}

// within requires that check passes within the limit, and returns when it did. If it took longer, but
// not without the stalls, nothing is proven, and the round is played again: a slow node is slow each time.
func (u *unattended) within(watch stopwatch, what string, check func() error) time.Duration {
	u.t.Helper()
	var last error
	for {
		u.requireSound()
		err := check()
		took := time.Since(watch.start)
		if err == nil && took <= recoveryLimit {
			return took
		}
		if last = cmp.Or(err, last); err != nil && took < e2e.Patience {
			time.Sleep(tickPeriod)
			continue
		}
		stalls := u.stalls(watch)
		if err != nil || took-stalls > recoveryLimit {
			u.t.Fatalf("seed %d, round %d: waited %v for %s, of which the machine stalled for %v; it came: %v. Until then:\n%v",
				u.seed, u.rounds, took, what, stalls, err == nil, last)
		}
		u.t.Logf("  %s took %v, but the machine stalled for %v", what, took, stalls)
		u.stalledOut = true
		return took
	}
}

// finish stops the node, which has to leave a valid recording.
func (u *unattended) finish() {
	u.requireOnAir(u.stopwatch(), "every route")
	u.requireSound()
	if code := u.stop(syscall.SIGTERM); code != 0 {
		u.t.Errorf("SIGTERM ended the node with the code %d", code)
	}
	u.requireSound()
	u.locked(func() { u.must(u.recording.finished()) })
	slices.Sort(u.recoveries)
	u.t.Logf("seed %d: %d faults in %d rounds; all routes were on air again after %v at the median, and %v at most",
		u.seed, u.applied, u.rounds, u.recoveries[len(u.recoveries)/2].Round(time.Millisecond), slices.Max(u.recoveries).Round(time.Millisecond))
	u.t.Logf("the machine's stalls made %d rounds be played again, and left the timing of %d unproven", u.replayed, u.unsettled)
}

func (u *unattended) stateDirectory() string { return filepath.Join(u.state.Path, "node") }

func (u *unattended) makeStateDirectory() {
	u.must(os.Mkdir(u.stateDirectory(), 0o700))
	u.must(os.Chmod(u.stateDirectory(), 0o777))
}

func (u *unattended) start() {
	log, err := os.OpenFile(u.log.path, os.O_WRONLY, 0)
	u.must(err)
	defer log.Close()
	log.Fd() // makes it block, as a service's does
	dir := u.unit.WorkingDirectory()
	u.process = u.unit.Start(log, []string{"NMOSNODE_STATE_DIR=" + dir + "/state/node"}, "serve", "--config", dir+"/nmosnode.yaml")
}

// stop returns the exit code.
func (u *unattended) stop(signal syscall.Signal) int {
	u.requireSound()
	u.process.Signal(signal)
	code := u.process.Wait()
	u.process = nil
	u.locked(u.pipeIn.close) // its writer would have met the end of the pipe
	return code
}

// httpRefusal is an answer that is no success.
type httpRefusal struct {
	code int
	body string
}

func (r httpRefusal) Error() string { return fmt.Sprint(r.code, " ", r.body) }

func (u *unattended) request(from *e2e.Host, to netip.Addr, method, path, body string) ([]byte, error) {
	req, err := http.NewRequest(method, "http://"+netip.AddrPortFrom(to, apiPort).String()+path, strings.NewReader(body))
	u.must(err)
	req.Header.Set("Content-Type", "application/json")
	resp, err := u.clients[from].Do(req)
	if err != nil {
		return nil, err
	}
	defer resp.Body.Close()
	answer, err := io.ReadAll(resp.Body)
	if resp.StatusCode/100 != 2 {
		err = fmt.Errorf("%s %s: %w", method, path, httpRefusal{resp.StatusCode, string(answer)})
	}
	return answer, err
}

func (u *unattended) get(path string, v any) error {
	answer, err := u.request(u.host, e2e.Loopback, http.MethodGet, path, "")
	if err != nil {
		return err
	}
	return json.Unmarshal(answer, v)
}

func (u *unattended) patch(path, body string) error {
	_, err := u.request(u.host, e2e.Loopback, http.MethodPatch, path+"/staged", body)
	return err
}

func (u *unattended) answers(from *e2e.Host, at netip.Addr) error {
	_, err := u.request(from, at, http.MethodGet, "/healthz", "")
	return err
}

func (u *unattended) metrics() string {
	answer, err := u.request(u.host, e2e.Loopback, http.MethodGet, "/metrics", "")
	u.must(err)
	return string(answer)
}

func (u *unattended) published(addr netip.Addr) error {
	type endpoint struct{ Host string }
	var self struct {
		API struct{ Endpoints []endpoint }
	}
	err := u.get("/x-nmos/node/v1.3/self", &self)
	if err == nil && !slices.Contains(self.API.Endpoints, endpoint{addr.String()}) {
		err = fmt.Errorf("%v is not among %v", addr, self.API.Endpoints)
	}
	return err
}
