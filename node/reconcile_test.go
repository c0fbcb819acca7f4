package node

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/nmosnode/nmosnode/node/internal/netif"
)

// stereoWAV is one sample of 16 bits at 48 kHz.
const stereoWAV = "RIFF\x28\x00\x00\x00WAVEfmt \x10\x00\x00\x00\x01\x00\x02\x00\x80\xbb\x00\x00\x00\xee\x02\x00\x04\x00\x10\x00data\x04\x00\x00\x00\x00\x00\x00\x00"

func (r *rig) problems(label string) []Problem {
	if e := r.endpoint(label); e.Kind() == Sender {
		return e.SenderStatus().Problems
	}
	return r.endpoint(label).ReceiverStatus().Problems
}

// legsOn counts the legs that the engine was last given for an endpoint, if it has that endpoint at all.
func (r *rig) legsOn(label string) (n int) {
	switch e := r.endpoint(label); {
	case e.stream.Load() == nil:
	case e.Kind() == Sender:
		n = len(r.m.sending(label).Legs)
	default:
		n = len(r.m.receiving(label).Legs)
	}
	return n
}

func TestWhatIsMissingStopsOnlyItsEndpoint(t *testing.T) {
	const key = "00112233445566778899aabbccddeeff00112233445566778899aabbccdd"
	for _, c := range []struct{ senders, receivers, lacks, content, code string }{
		{`{label: e, input: "file:DIR/late", loop: true}`, "", "late", stereoWAV, "input"},
		{`{label: e, input: "rtp://:6000", input_sdp: DIR/late, format: mux}`, "", "late", oneLegSDP, "input"},
		{`{label: e, input: tone, srtp: {key_file: DIR/late}}`, "", "late", key, "input"},
		{`{label: e, input: "udp://:6000"}`, "", "e", "", "input"},
		{`{label: e, input: "udp://late.example:6000"}`, "", "late.example", "", "input"},
		{`{label: e, input: "receiver:up"}`, `{label: up}`, "up", "", "input"},
		{`{label: e, input: "receiver:up"}`, `{label: up, sdp: DIR/late}`, "late", oneLegSDP, "input"},
		{"", `{label: e, sdp: DIR/late}`, "late", oneLegSDP, "output"},
		{"", `{label: e, output: "file:DIR/late/out.ts"}`, "late", "/", "output"},
		{"", `{label: e, output: "rtp://late.example:6000"}`, "late.example", "", "output"},
	} {
		t.Run(c.code+" "+c.lacks, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				dir, m := t.TempDir(), newModel()
				config := strings.ReplaceAll(fmt.Sprintf("interfaces: [red, blue]\nsenders: [{label: other, input: tone, enabled: true}, %s]\nreceivers: [%s]",
					c.senders, c.receivers), "DIR", dir)
				m.taken[c.lacks] = true
				r := m.start(t, config)
				has(t, r.problems("e"), `[{"code":"`+c.code+`","severity":"warning"}]`)
				since := r.problems("e")[0].Since
				r.patch("e", object(enable, onLeg1(`"destination_port":7000`)))
				pass(10 * time.Second)
				equal(t, "a reload", r.Reload(decodeConfig(t, config)), nil)
				has(t, r.problems("e"), `[{"severity":"error","since":"`+since.String()+`"}]`)
				equal(t, "health", r.endpoint("e").verdict().Health, HealthDown)
				equal(t, "log lines", strings.Count(m.logged(), "problem raised\" "+string(r.endpoint("e").Kind())+"=e "), 1)

				m.with(func() { clear(m.taken) })
				if c.content == "/" {
					equal(t, "mkdir", os.Mkdir(filepath.Join(dir, c.lacks), 0o700), nil)
				} else if c.content != "" {
					writeFile(t, dir, c.lacks, c.content)
				}
				pass(2 * waitingInterval)
				equal(t, "problems", r.problems("e"), []Problem{})
				equal(t, "legs", r.legsOn("e"), 2)
				has(t, r.active("e"), `{"master_enable":true,"transport_params":[{"destination_port":7000},{}]}`)

				// What runs does not need its files any more.
				running := r.endpoint("e")
				equal(t, "removing them", os.RemoveAll(dir), nil)
				equal(t, "a reload", r.Reload(decodeConfig(t, config)), nil)
				equal(t, "the same endpoint", r.endpoint("e") == running, true)
				equal(t, "swaps of the other", m.stream("other").swaps, 1)
			})
		})
	}
}

func TestAHalfWrittenFileStopsOnlyItsEndpointAtTheStart(t *testing.T) {
	for _, c := range []struct{ endpoint, content string }{
		{`senders: [{label: e, input: "rtp://:6000", input_sdp: half, format: mux}]`, oneLegSDP},
		{`senders: [{label: e, input: tone, srtp: {key_file: half}}]`, strings.Repeat("5a", 30)},
		{`receivers: [{label: e, sdp: half}]`, oneLegSDP},
	} {
		for _, written := range []int{0, 10} {
			synctest.Test(t, func(t *testing.T) {
				dir := t.TempDir()
				writeFile(t, dir, "half", c.content[:written])
				source := Source{Path: writeFile(t, dir, "node.yaml", c.endpoint), Warn: func(string) {}}
				if _, err := LoadConfig(source); err == nil {
					t.Errorf("%s: a check or a reload takes %d bytes", c.endpoint, written)
				}
				source.Starting = true
				r := startFrom(t, source)
				has(t, r.problems("e"), `[{"severity":"warning"}]`)
				writeFile(t, dir, "half", c.content)
				pass(2 * waitingInterval)
				equal(t, "problems", r.problems("e"), []Problem{})
			})
		}
	}
}

// startFrom starts a node on the model from a file.
func startFrom(t *testing.T, source Source) *rig {
	t.Helper()
	cfg, err := LoadConfig(source)
	if err != nil {
		t.Fatal(err)
	}
	cfg.Interfaces = []string{"red"}
	m := newModel()
	n, err := newNode(t.Context(), cfg, Options{}, m.system())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = n.Close() })
	return &rig{n, m, t}
}

func TestASenderIsDescribedOnceItsFileIsThere(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := t.TempDir()
		var warnings []string
		r := startFrom(t, Source{
			Path: writeFile(t, dir, "node.yaml", `senders: [{label: tx, input: "file:clip"}]`), Warn: func(w string) { warnings = append(warnings, w) },
		})
		contains(t, strings.Join(warnings, ""), "senders[0].input", `sender "tx" waits for it`)
		for _, content := range []string{"", stereoWAV} {
			_, err := r.endpoint("tx").TransportFile()
			contains(t, fmt.Sprint(err), "is not known yet")
			writeFile(t, dir, "clip", content)
			pass(waitingInterval)
		}
		contains(t, r.transportFile("tx"), "L16/48000/2")
	})
}

func TestARouteMadeWithoutItsSDPFileSurvivesARestartWithIt(t *testing.T) {
	dir := t.TempDir()
	config := fmt.Sprintf("interfaces: [red, blue]\nreceivers: [{label: rx, sdp: %q}]\n%s", filepath.Join(dir, "late"), stateDir(t))
	r := start(t, config)
	r.patch("rx", object(enable, onLeg1(`"destination_port":7000`)))
	equal(t, "Close", r.Close(), nil)
	writeFile(t, dir, "late", oneLegSDP)
	r = start(t, config)
	has(t, r.active("rx"), `{"master_enable":true,"transport_params":[{"destination_port":7000},{}]}`)
	writeFile(t, dir, "late", oneLegSDP+"a=recvonly\r\n")
	equal(t, "enabled under another SDP", r.restart(config).active("rx").MasterEnable, false)
}

func TestAFeedbackTargetWaitsForItsPort(t *testing.T) {
	r := start(t, basic+"feedback_targets: [{label: ft, listen: '198.51.100.1:6001', source: '198.51.100.2:6001'}]")
	has(t, r.Status(), `{"feedback_targets":[{"label":"ft","audience":{"receivers":0}}]}`)
	contains(t, strings.Join(r.NodeStatus().Problems, ""), `feedback target "ft"`)
}

func TestAFeedbackTargetWaitsForItsKey(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := t.TempDir()
		r := start(t, basic+fmt.Sprintf("feedback_targets: [{label: ft, listen: '198.51.100.1:6001', source: '198.51.100.2:6001', srtp: {key_file: %q}}]", filepath.Join(dir, "late")))
		contains(t, strings.Join(r.NodeStatus().Problems, ""), `feedback target "ft"`, "srtp.key_file")
		writeFile(t, dir, "late", strings.Repeat("Z", 40))
		pass(waitingInterval)
		contains(t, strings.Join(r.NodeStatus().Problems, ""), syscall.EADDRINUSE.Error()) // The model opens none.
	})
}

func TestTheRoutesOfALateDiskGoOnAir(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		mount := filepath.Join(t.TempDir(), "mount")
		config := fmt.Sprintf("%sstate_dir: %q", basic, filepath.Join(mount, "state"))
		r := start(t, config)
		r.patch("tx", object(enable))
		r.patch("rx", object(enable))
		equal(t, "Close", errors.Join(r.Close(), os.Rename(mount, mount+".away"), os.WriteFile(mount, nil, 0o600)), nil)
		r = start(t, config)
		r.patch("rx", object(now))
		pass(time.Second)
		equal(t, "legs", r.legsOn("tx"), 0)
		equal(t, "mounting", errors.Join(os.Remove(mount), os.Rename(mount+".away", mount)), nil)
		pass(2 * usualInterval)
		equal(t, "legs", []int{r.legsOn("tx"), r.legsOn("rx")}, []int{2, 0})
	})
}

func TestALateDiskWithOtherIDsAsksForANewStart(t *testing.T) {
	for _, request := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			mount := filepath.Join(t.TempDir(), "mount")
			config := fmt.Sprintf("%sstate_dir: %q", basic, filepath.Join(mount, "state"))
			equal(t, "Close", errors.Join(start(t, config).Close(), os.Rename(mount, mount+".away"), os.WriteFile(mount, nil, 0o600)), nil)
			m, cfg := newModel(), decodeConfig(t, config)
			m.setLinks(link("red", 0xa, "198.51.100.77"), blueLink)
			cfg.ID = ""
			asked := make(chan struct{})
			closed := func() bool {
				select {
				case <-asked:
					return true
				default:
					return false
				}
			}
			n, err := newNode(t.Context(), cfg, Options{StartAgain: asked}, m.system())
			if err != nil {
				t.Fatal(err)
			}
			defer func() { _ = n.Close() }() // The state cannot be stored.
			if request {
				(&rig{n, m, t}).patch("rx", object(enable))
			}
			pass(time.Second)
			equal(t, "before the disk", closed(), false)
			equal(t, "mounting", errors.Join(os.Remove(mount), os.Rename(mount+".away", mount)), nil)
			pass(time.Minute)
			equal(t, "after it", closed(), !request)
		})
	}
}

func TestAnOverdueActivationWaitsForItsPort(t *testing.T) {
	for _, down := range []time.Duration{time.Minute, time.Second} {
		synctest.Test(t, func(t *testing.T) {
			config := basic + stateDir(t)
			r := start(t, config)
			r.patch("rx", object(enable, onLeg1(`"destination_port":7100`)))
			r.patch("rx", object(onLeg1(`"destination_port":7110`), activationAt(ScheduledRelative, "10:0")))
			equal(t, "Close", r.Close(), nil)
			pass(down)
			m := newModel()
			m.busy["rx"] = true
			r = m.start(t, config)
			pass(time.Minute)
			has(t, r.problems("rx"), `[{"code":"socket","message":"leg 1: address already in use"}]`)
			m.with(func() { clear(m.busy) })
			pass(waitingInterval)
			equal(t, "port, and swaps", []int{int(m.receiving("rx").Legs[0].RTP.Port()), m.stream("rx").swaps}, []int{7110, 1})
			equal(t, "after a restart", r.restart(config).active("rx"), r.active("rx"))
		})
	}
}

func TestAPortThatIsTakenStopsOnlyItsLeg(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := newModel()
		m.busy["leg 1"] = true
		r := m.start(t, "interfaces: [red, blue]\nsenders: [{label: tx, input: tone, enabled: true}]\nreceivers: [{label: rx, enabled: true}]")
		legs := func() []bool {
			tx, rx := m.sending("tx").Legs, m.receiving("rx").Legs
			return []bool{tx[0].Enabled, tx[1].Enabled, rx[0].Enabled, rx[1].Enabled}
		}
		pass(time.Minute)
		equal(t, "legs", legs(), []bool{false, true, false, true})
		equal(t, "swaps", m.stream("tx").swaps, 1)
		has(t, r.active("tx"), `{"master_enable":true}`)
		has(t, r.endpoint("tx").SenderStatus(), `{"health":"degraded","problems":[{"code":"socket","message":"leg 1: address already in use"}]}`)
		m.setLinks(redLink, link("blue", 0xb, "203.0.113.77"))
		pass(usualInterval)
		equal(t, "leg 2's address", m.sending("tx").Legs[1].Interface.Addr.String(), "203.0.113.77")
		m.with(func() { clear(m.busy) })
		pass(waitingInterval)
		equal(t, "legs", legs(), []bool{true, true, true, true})
		equal(t, "problems", r.problems("tx"), []Problem{})
	})
}

func TestRecoveryClearsNoFailure(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		config := basic + stateDir(t)
		r := start(t, config)
		r.patch("rx", object(enable))
		r.m.with(func() { r.m.busy["rx"] = true })
		r.patch("rx", scheduled(ScheduledRelative, "1:0"))
		pass(time.Second)
		failure := r.endpoint("rx").ReceiverStatus().Failure
		contains(t, failure.Error, "the scheduled activation failed")
		r.m.setLinks(redLink, link("blue", 0xb, "203.0.113.77"))
		pass(usualInterval)
		r.m.with(func() { clear(r.m.busy) })
		pass(usualInterval)
		equal(t, "a recovery", r.m.receiving("rx").Recovery, true)
		equal(t, "after it", r.endpoint("rx").ReceiverStatus().Failure, failure)
		r = r.restart(config)
		equal(t, "after a restart", r.endpoint("rx").ReceiverStatus().Failure, failure)
		r.patch("rx", object(enable))
		equal(t, "a recovery", r.m.receiving("rx").Recovery, false)
		equal(t, "after an activation", r.endpoint("rx").ReceiverStatus().Failure, nil)
	})
}

func TestAFileThatHasEndedIsNotPlayedAgain(t *testing.T) {
	for _, requested := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			bare := "interfaces: [red]\n" + stateDir(t)
			config := bare + fmt.Sprintf("\nsenders: [{label: tx, enabled: true, input: %q}]", "file:"+writeFile(t, t.TempDir(), "clip", stereoWAV))
			r := start(t, config)
			silent := func(when string, want bool) {
				t.Helper()
				equal(t, "silent "+when, r.m.sending("tx").Ended, want)
				equal(t, "enabled "+when, r.active("tx").MasterEnable, true)
			}
			if requested {
				r.patch("tx", object(enable))
			}
			r = r.restart(config)
			silent("after a restart in mid-file", false)
			r.m.with(func() { r.m.streams["tx"].ended = true })
			pass(usualInterval)
			r.reloading.Lock()
			equal(t, "stored without a clean stop", len(r.saved.Played), 1)
			r.reloading.Unlock()
			for range 2 {
				r = r.restart(config)
				silent("after a restart", true)
			}
			for _, text := range []string{bare, config} {
				equal(t, "the reload", r.Reload(decodeConfig(t, text)), nil)
				pass(usualInterval)
			}
			silent("after a half-saved file", true)
			r.patch("tx", object(enable))
			silent("after an activation", false)
			r = r.restart(config)
			silent("after that and a restart", false)
		})
	}
}

func TestTheGoodFileBringsEveryRouteBack(t *testing.T) {
	const good = "interfaces: [red, blue]\nreceivers: [{label: rx, format: mux}]\nsenders: [{label: tx, input: tone, enabled: true}]"
	for _, bad := range []string{
		"interfaces: [red, blue]",
		strings.Replace(good, ", enabled: true", "", 1),
		strings.Replace(good, "format: mux", "format: mux, media_types: [video/raw]", 1),
		strings.Replace(good, "tone", "'file:absent.ts'", 1),
		strings.ReplaceAll(good, "x, ", "x, legs: 1, "),
	} {
		for _, restarts := range []bool{false, true} {
			synctest.Test(t, func(t *testing.T) {
				var dir string
				if restarts {
					dir = stateDir(t)
				}
				r := start(t, good+dir)
				r.patch("rx", object(enable, withSDP(oneLegSDP)))
				r.patch("tx", object(now, onLeg1(`"destination_port":7000`)))
				r.patch("tx", object(`"master_enable":false`, activationAt(ScheduledRelative, "60:0")))
				states := func() (all []Params) {
					for _, e := range r.table.Load().all {
						all = append(all, e.Snapshot().Active, e.Snapshot().Staged)
					}
					return all
				}
				want := states()
				for _, config := range []string{bad, good} {
					equal(t, "the reload", r.Reload(decodeConfig(t, config+dir)), nil)
					if running := states(); restarts {
						r = r.restart(config + dir)
						equal(t, "what a restart brings back", states(), running)
					}
				}
				equal(t, "after "+bad, states(), want)
				equal(t, "legs", []int{r.legsOn("rx"), r.legsOn("tx")}, []int{2, 2})
				pass(time.Minute)
				equal(t, "legs after the scheduled stop", r.legsOn("tx"), 0)
			})
		}
	}
}

func TestASlowCloseDelaysOnlyItsSuccessor(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		config := func(skew int, more string) string {
			return fmt.Sprintf("interfaces: [red]\nreceivers: [{label: slow, enabled: true, max_skew: %dms}, {label: quick, enabled: true, max_skew: %[1]dms}%s]", skew, more)
		}
		r := start(t, config(10, ""))
		release := r.m.hold("close slow")
		defer release()
		for _, skew := range []int{20, 30} {
			r.reloadAside(config(skew, fmt.Sprintf(", {label: new%d, enabled: true}", skew)))
			r.patch("slow", object(now, onLeg1(`"destination_port":7000`)))
			equal(t, "legs", []int{r.legsOn("slow"), r.legsOn("quick"), r.legsOn(fmt.Sprint("new", skew))}, []int{0, 2, 2})
		}
		has(t, r.problems("slow"), `[{"code":"output"}]`)
		release()
		pass(0)
		equal(t, "port", r.m.receiving("slow").Legs[0].RTP.Port(), 7000)
	})
}

func TestACheckThatNeedsAnAddressWaitsForIt(t *testing.T) {
	const v6Only = "allow_destinations: ['ff3e::/16']\n"
	for _, c := range []struct {
		config, label, leg1 string
		first, red          netif.Link
	}{
		{v6Only, "tx", ``, netif.Link{}, link("red", 0xa, "2001:db8:a::1")},
		{"", "tx", `"fec_enabled":true,"fec_destination_ip":"232.1.1.1"`, link("red", 0xa, "2001:db8:a::1"), redLink},
		{v6Only, "rx", `"rtcp_enabled":true,"rtcp_destination_ip":"198.51.100.1"`, netif.Link{}, redLink},
	} {
		synctest.Test(t, func(t *testing.T) {
			config, blue := c.config+twoLegs+stateDir(t), link("blue", 0xb, "2001:db8:b::1")
			m := newModel()
			m.setLinks(c.red, blue)
			r := m.start(t, config)
			r.patch(c.label, object(enable, onLeg1(c.leg1)))
			equal(t, "Close", r.Close(), nil)
			m = newModel()
			m.setLinks(c.first, blue)
			again := m.start(t, config)
			has(t, again.problems(c.label), `[{"code":"interface"}]`)
			equal(t, "enabled", again.active(c.label).MasterEnable, true)
			m.setLinks(c.red, blue)
			pass(usualInterval)
			equal(t, "the route", again.active(c.label), r.active(c.label))
			equal(t, "problems", again.problems(c.label), []Problem{})
		})
	}
}

func TestAutoTakesWhatReachesThePeer(t *testing.T) {
	m := newModel()
	red, blue := link("red", 0xa, "198.51.100.1", "192.0.2.7", "2001:db8:a::1"), blueLink
	red.Routes = []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8")}
	blue.Routes = []netip.Prefix{netip.MustParsePrefix("10.2.0.0/16"), netip.MustParsePrefix("0.0.0.0/0")}
	m.setLinks(red, blue)
	r := m.start(t, "interfaces: [red, blue]\nsenders: [{label: tx, input: tone}, {label: tx1, input: tone, legs: 1}]\nreceivers: [{label: rx}, {label: rx1, legs: 1}]")
	to := func(addr string) string { return `{"destination_ip":"` + addr + `"}` }
	from := func(addr string) string { return `{"multicast_ip":"232.1.1.1","source_ip":"` + addr + `"}` }
	for _, c := range [][3]string{
		{"tx1", to("192.0.2.9"), "192.0.2.7"},
		{"tx1", to("203.0.113.9"), "203.0.113.1"},
		{"tx1", to("2001:db8:b::9"), "2001:db8:b::1"},
		{"tx1", to("10.1.0.9"), "198.51.100.1"},
		{"tx1", to("10.2.0.9"), "203.0.113.1"},
		{"tx1", to("172.16.0.9"), "203.0.113.1"},
		{"tx1", to("232.1.1.1"), "198.51.100.1"},
		{"tx", to("172.16.0.9") + "," + to("172.17.0.9"), "198.51.100.1 203.0.113.1"},
		{"rx1", from("203.0.113.9"), "203.0.113.1"},
		{"rx1", from("10.2.0.9"), "198.51.100.1"},
		{"rx", from("203.0.113.9") + "," + from("192.0.2.9"), "203.0.113.1 192.0.2.7"},
		{"rx", from("203.0.113.9") + "," + from("203.0.113.9"), "198.51.100.1 203.0.113.1"},
		{"rx", `{},{"rtp_enabled":false}`, "203.0.113.1 203.0.113.1"},
	} {
		r.patch(c[0], object(enable, `"transport_params":[`+c[1]+`]`))
		var local []string
		for _, path := range r.endpoint(c[0]).Snapshot().paths {
			local = append(local, path.Addr.String())
		}
		equal(t, c[0]+" with "+c[1], strings.Join(local, " "), c[2])
	}
}

func TestAnEventOfTheKernelIsActedOnAtOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, basic)
		r.patch("tx", object(enable))
		missing := errors.New("the port is taken")
		r.Keep(func() (err error) {
			r.m.with(func() { err = missing })
			return err
		})
		equal(t, "the node's problems", r.NodeStatus().Problems, []string{"the port is taken"})
		cut := blueLink
		cut.Down = true
		r.m.with(func() { missing = nil })
		r.m.setLinks(redLink, cut)
		r.m.options.LinksChanged()
		pass(0)
		equal(t, "the node's problems", r.NodeStatus().Problems, []string{})
		since := r.Now()
		pass(time.Minute)
		has(t, r.endpoint("tx").SenderStatus(), `{"health":"degraded","legs":[{"up":true},{"up":false}],"problems":[
			{"code":"interface","message":"leg 2: interface blue has no carrier; check its cable and its port on the switch","since":"`+since.String()+`"}]}`)
		equal(t, "swaps", r.m.stream("tx").swaps, 1)
	})
}

func TestLeg2DoesNotWaitForTheIDs(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m, began := newModel(), time.Now()
		m.setLinks(blueLink)
		m.start(t, basic)
		equal(t, "the wait", time.Since(began), idGrace)
	})
}

func TestAPaddedTimeIsRefused(t *testing.T) {
	start(t, basic).refused("rx", object(activationAt(ScheduledRelative, strings.Repeat("0", 100)+"1:0")), 400, "at most 64")
}
