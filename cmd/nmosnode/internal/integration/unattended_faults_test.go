//go:build linux

package integration

import (
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"net/netip"
	"os"
	"slices"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/e2e"
	"github.com/nmosnode/nmosnode/node"
)

// fault is something that can go wrong in a night. apply notes what it may hold or touch, calls
// begin, does it, and returns what lifts it. It returns nil, having done nothing, if the faults
// that stand already rule it out.
type fault struct {
	name  string
	apply func(*unattended, *rand.Rand) (lift func())
}

var unattendedFaults = []fault{
	linkFault("link loses its carrier", func(l *e2e.Link) func() { l.Cut(); return l.Mend }),
	linkFault("link down", func(l *e2e.Link) func() { l.Down(); return l.Up }),
	linkFault("link deleted, new index", func(l *e2e.Link) func() { l.Unplug(); return l.Plug }),
	linkFault("link deleted, same index", func(l *e2e.Link) func() {
		index := l.Interface().Index
		l.Unplug()
		return func() { l.PlugAt(index) }
	}),
	linkFault("addresses removed", func(l *e2e.Link) func() { l.RemoveAddresses(); return l.AddAddresses }),
	{"one address removed", (*unattended).removeOneAddress},
	{"addresses changed", (*unattended).changeAddresses},
	{"restart by SIGKILL", func(u *unattended, _ *rand.Rand) func() { return u.restart(syscall.SIGKILL, func() {}) }},
	{"restart by SIGTERM", func(u *unattended, _ *rand.Rand) func() { return u.restart(syscall.SIGTERM, func() {}) }},
	{"restart with a busy port", (*unattended).takePort},
	{"restart with an overdue activation", (*unattended).missActivation},
	{"restart before the state directory is there", (*unattended).delayStateDirectory},
	{"file missing or replaced", (*unattended).spoilFile},
	{"pipe has a wrong writer", (*unattended).writeWrongly},
	{"pipe made anew", (*unattended).removePipe},
	{"pipe's reader stalls", (*unattended).stallReader},
	{"pipe's reader leaves", (*unattended).changeReader},
	{"log blocked", (*unattended).blockLog},
	{"state disk full", (*unattended).fillStateDisk},
	{"state directory missing", (*unattended).removeStateDirectory},
	{"output disk full", (*unattended).fillOutputDisk},
	{"configuration half saved", (*unattended).cutConfig},
	{"configuration mistaken", (*unattended).mistakeConfig},
	{"slow HTTP clients", (*unattended).connectSlowClients},
	{"loop", (*unattended).routeLoop},
	{"switch", (*unattended).switchRoute},
}

func liftNothing() {}

func oneOf[T any](random *rand.Rand, from ...T) T { return from[random.IntN(len(from))] }

// take gives a thing to one fault of the round.
func (u *unattended) take(thing string) bool {
	if slices.Contains(u.used, thing) {
		return false
	}
	u.used = append(u.used, thing)
	return true
}

func (u *unattended) takeLink(random *rand.Rand) (leg int, link *e2e.Link) {
	leg = random.IntN(2)
	if link = u.host.Links()[leg]; !u.take(link.Name) {
		return 0, nil
	}
	return leg, link
}

func linkFault(name string, start func(*e2e.Link) (end func())) fault {
	return fault{name, func(u *unattended, random *rand.Rand) func() {
		leg, link := u.takeLink(random)
		if link == nil {
			return nil
		}
		u.lacks[leg] = [2]bool{true, true}
		u.begin("%s: %s", name, link.Name)
		return start(link)
	}}
}

func (u *unattended) removeOneAddress(random *rand.Rand) func() {
	leg, link := u.takeLink(random)
	if link == nil {
		return nil
	}
	family := random.IntN(2)
	prefix := []string{link.IPv4.String() + "/24", link.IPv6.String() + "/64"}[family]
	u.lacks[leg][family] = true
	u.begin("%s removed from %s", prefix, link.Name)
	u.host.Run("ip", "addr", "del", prefix, "dev", link.Name)
	return func() { u.host.Run("ip", "addr", "add", prefix, "dev", link.Name) }
}

func (u *unattended) changeAddresses(random *rand.Rand) func() {
	leg, link := u.takeLink(random)
	if link == nil {
		return nil
	}
	u.renumbered[leg] = true
	u.begin("addresses changed: %s", link.Name)
	renumber := func(ipv4, ipv6 netip.Addr) {
		changed := *link // the sources read the link meanwhile
		changed.Renumber(ipv4, ipv6)
		u.locked(func() { *link = changed })
	}
	ipv4, ipv6 := link.IPv4, link.IPv6
	renumber(otherLease(link))
	return func() { renumber(ipv4, ipv6) }
}

func (u *unattended) mayRestart() bool { return !u.noRestarts && !u.unstored && !u.unreadable }

// endRestarts leaves the process running from now on.
func (u *unattended) endRestarts() {
	u.noRestarts, u.deck = true, nil
	u.faults = slices.DeleteFunc(u.faults, func(f fault) bool { return strings.HasPrefix(f.name, "restart") })
}

// restart requires that the node comes back with all that the faults leave it.
func (u *unattended) restart(signal syscall.Signal, meanwhile func()) func() {
	if !u.mayRestart() {
		return nil
	}
	for _, r := range u.routes {
		r.touched = true
	}
	u.begin("restart: %v", signal)
	u.mayTearPipe()
	if code := u.stop(signal); signal == syscall.SIGTERM && code < 0 {
		u.t.Fatal("SIGTERM killed the node")
	}
	meanwhile()
	u.start()
	u.requireOnAir(u.stopwatch(), "the start")
	return liftNothing
}

// mayTearPipe is for a fault that closes the output while it may be in the middle of a payload.
func (u *unattended) mayTearPipe() { u.locked(func() { u.pipeOut.mayTear = true }) }

// takePort holds the port of an input, of a receiver or of the APIs while the node starts.
func (u *unattended) takePort(random *rand.Rand) func() {
	if !u.mayRestart() || !u.take("port") {
		return nil
	}
	var holder io.Closer
	label := oneOf(random, "to-group4", "to-host6", "pinned-tx", "unicast4", "unicast6", "pinned-rx", "")
	u.restart(syscall.SIGKILL, func() {
		if u.apiBusy = label == ""; u.apiBusy {
			u.begin("the APIs' port is busy")
			holder = u.host.Listen(fmt.Sprint(":", apiPort))
			return
		}
		r := u.route(label)
		r.held = true
		u.begin("the port of %s is busy", label)
		holder = u.host.UDP(netip.AddrPortFrom(netip.IPv6Unspecified(), r.port))
	})
	return func() { holder.Close() }
}

// mayAsk reports whether a request to a route has to succeed.
func (u *unattended) mayAsk(r *askedRoute) bool {
	return !u.apiBusy && !r.held && u.lacks == [2][2]bool{} && u.renumbered == [2]bool{}
}

// askSwitch sends the switched sender to its other destination. Once settled has been called,
// nothing new may go to the old one.
func (u *unattended) askSwitch(activation string) (settled func()) {
	r := u.route("switched")
	old, asked := r.flows[:2], r.flows[2:]
	r.touched = true
	u.begin("switch to %v: %s", asked[0].to, activation)
	u.locked(func() {
		r.flows = slices.Concat(asked, old)
		asked[0].offFrom, asked[1].offFrom = forever, forever
	})
	u.within(u.stopwatch(), "the switch", func() error {
		return u.patch(r.path(), fmt.Sprintf(`{"transport_params":[%s,%s],"activation":%s}`, legTo(asked[0].to), legTo(asked[1].to), activation))
	})
	return func() { u.locked(func() { old[0].offFrom, old[1].offFrom = u.tick, u.tick }) }
}

// switchRoute changes what is asked for, so that later faults have the right route to bring back.
func (u *unattended) switchRoute(*rand.Rand) func() {
	if !u.mayAsk(u.route("switched")) {
		return nil
	}
	u.unstored = u.unstored || u.stateFails
	u.askSwitch(`{"mode":"activate_immediate"}`)()
	return liftNothing
}

// missActivation has the node down when an activation is due, and half of the time a link missing when it is back.
func (u *unattended) missActivation(random *rand.Rand) func() {
	if !u.mayAsk(u.route("switched")) || !u.mayRestart() || u.stateFails {
		return nil
	}
	const delay = 200 * time.Millisecond
	settled := u.askSwitch(fmt.Sprintf(`{"mode":"activate_scheduled_relative","requested_time":"0:%d"}`, delay))
	lift := liftNothing
	u.restart(syscall.SIGKILL, func() {
		if random.IntN(2) == 0 {
			lift = linkFault("link deleted", func(l *e2e.Link) func() { l.Unplug(); return l.Plug }).apply(u, random)
		}
		time.Sleep(delay)
		settled()
	})
	return lift
}

func (u *unattended) spoilFile(random *rand.Rand) func() {
	r, missing := u.route(oneOf(random, "clip", "spare")), random.IntN(2) == 0
	r.held = true
	name := r.label + ".wav"
	u.begin("%s is missing (%v) or no WAV file", name, missing)
	if missing {
		u.must(os.Remove(u.file(name)))
	} else {
		u.replaceFile(name, []byte("<html>404</html>"))
	}
	// An open file plays on, so the fault needs a start to show.
	if random.IntN(2) == 0 {
		u.restart(syscall.SIGKILL, func() {})
	}
	return func() { u.replaceFile(name, clipFile()) }
}

// These part one user of a pipe from the next. Writers within half a second make one stream (docs/media.md).
const writerGap, readerGap = 800 * time.Millisecond, 300 * time.Millisecond

func (u *unattended) pause(end *pipeEnd, leave bool) {
	u.locked(func() {
		if end.paused = true; leave {
			end.close()
		}
	})
}

func (u *unattended) resume(end *pipeEnd) { u.locked(func() { end.paused = false }) }

func (u *unattended) writeWrongly(random *rand.Rand) func() {
	if !u.take("pipe-in") {
		return nil
	}
	u.route("pipe-in").held = true
	data := oneOf(random, append(monoWAVHeader(16, 2000), make([]byte, 2000)...), []byte(strings.Repeat("no WAV\n", 300)), []byte("RIFF"))
	u.begin("a wrong writer: %q", data[:min(len(data), 8)])
	u.pause(&u.pipeIn.pipeEnd, true)
	u.linger(u.stopwatch(), writerGap)
	wrong := pipeEnd{path: u.pipeIn.path, mode: unix.O_WRONLY}
	if wrong.open() { // the configuration may lack its reader
		_, _ = unix.Write(wrong.fd, data)
		wrong.close()
	}
	gone := u.stopwatch()
	return func() {
		u.linger(gone, writerGap)
		u.resume(&u.pipeIn.pipeEnd)
	}
}

func (u *unattended) removePipe(random *rand.Rand) func() {
	// Where an output's pipe is missing, the node rightly records to a file of that name.
	label, end, missing := "pipe-out", &u.pipeOut.pipeEnd, false
	if random.IntN(2) == 0 {
		label, end, missing = "pipe-in", &u.pipeIn.pipeEnd, true
	}
	if !u.take(label) {
		return nil
	}
	u.route(label).held = true
	u.begin("the pipe of %s is made anew", label)
	u.pause(end, true)
	if missing {
		u.must(os.Remove(end.path))
	}
	return func() {
		u.makePipe(end.path)
		u.resume(end)
	}
}

func (u *unattended) stallReader(*rand.Rand) func() {
	if !u.take("pipe-out") {
		return nil
	}
	u.route("pipe-out").held = true
	u.begin("the pipe's reader stalls")
	u.pause(&u.pipeOut.pipeEnd, false)
	return func() { u.resume(&u.pipeOut.pipeEnd) }
}

// changeReader requires that the next reader starts live, also if the last left a full pipe behind.
func (u *unattended) changeReader(random *rand.Rand) func() {
	if !u.take("pipe-out") {
		return nil
	}
	const live = 500 * time.Millisecond // max_skew, and time to notice the reader
	u.route("pipe-out").held = true
	stallsFirst := random.IntN(2) == 0
	u.begin("the pipe's reader leaves, after a stall: %v", stallsFirst)
	u.pause(&u.pipeOut.pipeEnd, !stallsFirst)
	since := u.stopwatch()
	return func() {
		gone := since
		if stallsFirst {
			u.pause(&u.pipeOut.pipeEnd, true)
			gone = u.stopwatch()
		}
		u.linger(gone, readerGap)
		u.resume(&u.pipeOut.pipeEnd)
		u.afterwards = append(u.afterwards, func() {
			var behind time.Duration
			u.locked(func() { behind = time.Duration(u.pipeOut.behind) * tickPeriod })
			if behind-u.stalls(since) > live {
				u.t.Fatalf("seed %d, round %d: the pipe's next reader began %v behind", u.seed, u.rounds, behind)
			}
		})
	}
}

// activateIdle makes the node log and store something, which must not hold the answer up.
func (u *unattended) activateIdle() {
	var idle node.EndpointStatus
	u.within(u.stopwatch(), "an activation", func() error {
		if err := u.get("/api/v1/receivers/idle", &idle); err != nil {
			return err
		}
		return u.patch((&askedRoute{kind: "receiver", id: idle.ID}).path(), `{"master_enable":false,`+e2e.Immediately+`}`)
	})
}

// blockLog stops reading the log, and fills its pipe with bytes that readLog leaves out.
func (u *unattended) blockLog(*rand.Rand) func() {
	u.begin("the log is blocked")
	u.pause(&u.log, false)
	filler := pipeEnd{path: u.log.path, mode: unix.O_WRONLY}
	filler.open()
	defer filler.close()
	for size := 4096; size > 0; {
		if _, err := unix.Write(filler.fd, make([]byte, size)); err != nil {
			size /= 2
		}
	}
	if !u.apiBusy && !u.stateLate { // a request would bind the node to the ids that it has made up
		u.activateIdle()
	}
	return func() { u.resume(&u.log) }
}

// fillStateDisk requires that the node says so.
func (u *unattended) fillStateDisk(*rand.Rand) func() {
	if u.apiBusy || !u.take("state") {
		return nil
	}
	u.stateFails = true
	u.begin("the state disk is full")
	u.state.Fill()
	u.within(u.stopwatch(), "the report of a full disk", func() error {
		u.activateIdle() // the file's last page has room for a few
		var status node.Status
		if err := u.get("/api/v1/status", &status); err != nil || strings.Contains(fmt.Sprint(status.Problems), "no space") {
			return err
		}
		return fmt.Errorf("the problems are %q", status.Problems)
	})
	return u.state.Free
}

// removeStateDirectory deletes it for the node to make again, or takes it away for a time.
func (u *unattended) removeStateDirectory(random *rand.Rand) func() {
	if !u.take("state") {
		return nil
	}
	deleted := random.IntN(2) == 0
	u.stateFails, u.unstored = true, true
	u.begin("the state directory is missing, deleted: %v", deleted)
	if !deleted {
		return u.hideStateDirectory()
	}
	away := u.stateDirectory() + ".away"
	u.must(os.Rename(u.stateDirectory(), away))
	e2e.Wait(u.t, "the directory to go", func() error { return os.RemoveAll(away) }) // the node may be writing there
	return liftNothing
}

// hideStateDirectory leaves a file in its place, so that the node cannot make it.
func (u *unattended) hideStateDirectory() (show func()) {
	away := u.stateDirectory() + ".away"
	exchange := func() {
		u.must(unix.Renameat2(unix.AT_FDCWD, away, unix.AT_FDCWD, u.stateDirectory(), unix.RENAME_EXCHANGE))
	}
	u.must(os.WriteFile(away, nil, 0o600))
	exchange()
	return func() { exchange(); u.must(os.Remove(away)) }
}

// delayStateDirectory starts the node before its disk is there.
func (u *unattended) delayStateDirectory(*rand.Rand) (lift func()) {
	if !u.mayRestart() || u.apiBusy || !u.take("state") {
		return nil
	}
	u.restart(syscall.SIGKILL, func() {
		u.stateFails, u.unstored, u.stateLate = true, true, true
		for _, r := range u.routes {
			r.held = r.held || r.patch != ""
		}
		u.begin("the state directory is not there yet")
		lift = u.hideStateDirectory()
	})
	return lift
}

func (u *unattended) fillOutputDisk(*rand.Rand) func() {
	u.route("recording").held = true
	u.begin("the output disk is full")
	u.media.Fill()
	return u.media.Free
}

// loadConfig gives the node a bad file, in which routes are missing or wrong, and then the good one.
func (u *unattended) loadConfig(what, config string, routes ...*askedRoute) func() {
	for _, r := range routes {
		r.held = true
	}
	u.begin("the configuration %s", what)
	if slices.Contains(routes, u.route("pipe-out")) {
		u.mayTearPipe()
	}
	load := func(config string) {
		u.replaceFile("nmosnode.yaml", []byte(config))
		u.process.Signal(syscall.SIGHUP)
	}
	load(config)
	return func() { load(u.config(u.routes)) }
}

// cutConfig ends the file after a line, where it is still valid, or inside one.
func (u *unattended) cutConfig(random *rand.Rand) func() {
	if u.apiBusy || !u.take("config") {
		return nil
	}
	kept := random.IntN(len(u.routes))
	if random.IntN(3) == 0 {
		u.unreadable = true
		config := u.config(u.routes[:kept+1])
		return u.loadConfig("ends inside "+u.routes[kept].label, config[:len(config)-10])
	}
	return u.loadConfig("ends before "+u.routes[kept].label, u.config(u.routes[:kept]), u.routes[kept:]...)
}

func (u *unattended) mistakeConfig(random *rand.Rand) func() {
	if u.apiBusy || !u.take("config") {
		return nil
	}
	type mistake struct{ label, right, wrong string }
	m := oneOf(random,
		mistake{"recording", "format: audio", "format: audio, media_types: [audio/L16]"},
		mistake{"ssm6", "label: ssm6", "label: smm6"},
		mistake{"to-host4", "label: to-host4", "label: to-hots4"},
		mistake{"unicast4", "label: unicast4", "label: unicast4, legs: 1"},
		mistake{"to-group6", "label: to-group6", "label: to-group6, legs: 1"},
		mistake{"clip", "file:clip.wav", "file:clop.wav"},
		mistake{"pinned-tx", "rtp://198.51.100.", "rtp://198.51.101."},
		mistake{"", "max_skew", "max_skwe"})
	config := strings.Replace(u.config(u.routes), m.right, m.wrong, 1)
	if u.unreadable = m.label == ""; u.unreadable {
		return u.loadConfig("has "+m.wrong, config)
	}
	u.mistaken = u.route(m.label)
	return u.loadConfig("has "+m.wrong, config, u.mistaken)
}

// connectSlowClients opens more connections than the node serves at once. They send nothing, stop
// inside a header or a body, or ask for much and read none of it.
func (u *unattended) connectSlowClients(*rand.Rand) func() {
	if u.apiBusy {
		return nil
	}
	const clients, header = 1100, " HTTP/1.1\r\nHost: 127.0.0.1\r\n"
	u.begin("%d slow HTTP clients", clients)
	var conns []net.Conn
	lift := func() {
		for _, conn := range conns {
			conn.Close()
		}
		conns = nil
	}
	u.t.Cleanup(lift)
	for i := range clients {
		conn, err := u.host.DialContext(u.t.Context(), "tcp", netip.AddrPortFrom(e2e.Loopback, apiPort).String())
		u.must(err)
		conns = append(conns, conn)
		request := []string{"", "GET /healthz" + header, "POST /x-nmos/connection/v1.1/bulk/senders" + header + "Content-Length: 100\r\n\r\n["}[i%3]
		if i%100 == 0 {
			_ = conn.(*net.TCPConn).SetReadBuffer(1024) // it only takes more requests to block without
			request = strings.Repeat("GET /api/v1/openapi.json"+header+"\r\n", 100)
		}
		_, _ = io.WriteString(conn, request) // the node may have hung up
	}
	u.within(u.stopwatch(), "/healthz beside slow clients", func() error { return u.answers(u.host, e2e.Loopback) })
	return lift
}

// routeLoop asks for a route that would feed a stream back into itself. That has to be refused, and to change nothing.
func (u *unattended) routeLoop(random *rand.Rand) func() {
	gateway, relay, upstream := u.route("gateway"), u.route("relay"), u.route("upstream")
	if u.apiBusy || gateway.held || relay.held || upstream.held {
		return nil
	}
	r, leg := gateway, fmt.Sprintf(`{"destination_ip":%q,"destination_port":%d}`, gatewayGroup, gateway.port)
	switch to := relay.flows[0].to; random.IntN(3) {
	case 0:
		r, leg = relay, fmt.Sprintf(`{"destination_ip":"239.1.1.2","destination_port":%d}`, upstream.port)
	case 1:
		r, leg = upstream, fmt.Sprintf(`{"multicast_ip":"%v","destination_port":%d}`, to.Addr(), to.Port())
	}
	u.begin("a loop: %s takes %s", r.label, leg)
	var refusal httpRefusal
	if err := u.patch(r.path(), e2e.EnableBody(leg, "{}")); !errors.As(err, &refusal) || u.mayAsk(r) && refusal.code != http.StatusBadRequest {
		u.t.Fatalf("seed %d, round %d: the answer to a loop was %v", u.seed, u.rounds, err)
	}
	return liftNothing
}
