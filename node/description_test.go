package node

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/nmosnode/nmosnode/node/internal/ptp"
	"github.com/nmosnode/nmosnode/sdp"
	"github.com/nmosnode/nmosnode/transport"
	"github.com/nmosnode/nmosnode/transport/mpegts"
)

// audioSDP returns a file whose section ends with some attributes.
func audioSDP(rtpmap string, attributes ...string) string {
	text := "v=0\r\no=- 1 1 IN IP4 192.0.2.7\r\ns=-\r\nt=0 0\r\nm=audio 5000 RTP/AVP 110\r\nc=IN IP4 232.1.1.1/32\r\na=rtpmap:110 " + rtpmap + "\r\n"
	return text + strings.Join(attributes, "\r\n")
}

// rewrites is rig.changes, and requires that a sender's SDP gets a higher version and has some lines.
func (r *rig) rewrites(label string, f func(), lines []string, changed ...string) {
	r.t.Helper()
	version := func() uint64 {
		d, err := sdp.Parse([]byte(r.transportFile(label)))
		if err != nil {
			r.t.Fatal(err)
		}
		return d.Origin.Version
	}
	before := version()
	r.changes(f, changed...)
	if version() <= before {
		r.t.Errorf("the SDP's version stays at %d", before)
	}
	contains(r.t, r.transportFile(label), lines...)
}

// lags has a stream's packets come so long after their timestamps, for one sample or more.
func (r *rig) lags(label string, lag time.Duration) func() {
	return func() {
		synctest.Wait()
		r.m.with(func() { r.m.streams[label].measured = transport.StreamStats{Timed: true, Lag: lag} })
		pass(2 * healthInterval)
	}
}

func TestDescriptionsAndHealthFollowPTP4L(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := newModel()
		m.ptpError = os.ErrNotExist
		r := m.start(t, `{label: n, registry: off, interfaces: [red], ptp: {socket: /run/ptp4l, grandmaster: 0a0000.0000.000000},
  senders: [{label: tx, input: tone, enabled: true}], receivers: [{label: rx}]}`)
		r.Publish(at("198.51.100.1:81"))
		says := func(port ptp.PortState, grandmaster byte, err error) func() {
			return func() {
				synctest.Wait()
				m.with(func() {
					m.ptp4l = ptp.Reading{Port: port, Grandmaster: ptp.Identity{grandmaster}, Domain: 127, Traceable: true, Ahead: r.clock.Offset(), Offset: time.Microsecond}
					m.ptpError = err
					m.step -= time.Hour // The clock steps, and versions must rise all the same.
				})
				pass(usualInterval + 2*healthInterval)
			}
		}
		check := func(clock, health, state, source, problems string) {
			t.Helper()
			domains := fmt.Sprintf(`{"synchronization":{"state":%q}}`, state)
			has(t, r.resource("self", ""), `{"clocks":[`+clock+`]}`)
			has(t, r.endpoint("tx").SenderStatus(), `{"health":"`+health+`","domains":`+domains+`,"problems":`+problems+`}`)
			has(t, r.endpoint("rx").Domains(), domains)
			equal(t, "the source", r.endpoint("rx").Domains().SynchronizationSource, source)
			equal(t, "the node has a problem", len(r.NodeStatus().Problems) > 0, health != "ok")
		}
		const first, second = "0a-00-00-00-00-00-00-00", "0b-00-00-00-00-00-00-00"
		check(`{"ref_type":"internal"}`, "degraded", "unhealthy", "", `[{"code":"ptp"}]`)

		activations := r.endpoint("tx").Snapshot()
		r.rewrites("tx", says(ptp.Uncalibrated, 0xa, nil), []string{"ts-refclk:ptp=IEEE1588-2008:0A-00-00-00-00-00-00-00:127"}, "node n", "sender tx")
		check(`{"gmid":"`+first+`","locked":false}`, "degraded", "partially_healthy", first, `[{"code":"ptp_lock"}]`)

		r.changes(says(ptp.Slave, 0xa, nil), "node n")
		r.changes(says(ptp.Slave, 0xa, nil))
		check(`{"gmid":"`+first+`","locked":true,"traceable":true}`, "ok", "healthy", first, `[]`)
		has(t, r.NodeStatus(), `{"ptp":{"locked":true,"grandmaster":"`+first+`","domain":127,"port_state":"slave","offset_seconds":1e-6}}`)

		r.rewrites("tx", says(ptp.Slave, 0xb, nil), []string{":0B-00-"}, "node n", "sender tx")
		check(`{"gmid":"`+second+`"}`, "ok", "healthy", second, `[{"code":"grandmaster","severity":"warning"}]`)

		adds := func(offset time.Duration) func() {
			return func() {
				synctest.Wait()
				m.with(func() { m.ptp4l.Ahead = offset })
				pass(usualInterval + 2*healthInterval)
			}
		}
		r.rewrites("tx", adds(r.clock.Offset()-time.Second), []string{":0B-00-", "a=mediaclk:sender"}, "node n", "sender tx")
		r.rewrites("tx", adds(r.clock.Offset()), []string{":0B-00-", "a=mediaclk:direct=0"}, "node n", "sender tx")

		r.rewrites("tx", says(ptp.Listening, 0xb, nil), []string{"ts-refclk:localmac="}, "node n", "sender tx")
		check(`{"ref_type":"internal"}`, "degraded", "unhealthy", "", `[{"code":"ptp"}]`)
		if r.endpoint("tx").Snapshot() != activations {
			t.Error("a change of clock passed for an activation")
		}
	})
}

func TestMediaclkIsDirectOnlyForTimestampsThatFollowIt(t *testing.T) {
	dir := t.TempDir()
	synctest.Test(t, func(t *testing.T) {
		r := publish(t, "198.51.100.1:81", fmt.Sprintf(`
interfaces: [red]
ptp: {grandmaster: 0a0000.0000.000000}
senders:
  - {label: keys, input: "rtp://:1", enabled: true, audio: {channels: 2}}
  - {label: stated, input: "rtp://:2", enabled: true, input_sdp: %q}
  - {label: free, input: "rtp://:3", enabled: true, input_sdp: %q}
`, writeFile(t, dir, "stated", audioSDP("L24/48000/2", "a=mediaclk:direct=480000")), writeFile(t, dir, "free", audioSDP("L24/48000/2", "a=mediaclk:sender"))))
		contains(t, r.transportFile("keys"), "a=mediaclk:sender")
		r.rewrites("keys", r.lags("keys", time.Millisecond), []string{"a=mediaclk:direct=0"}, "sender keys")
		r.rewrites("keys", r.lags("keys", time.Hour), []string{"a=mediaclk:sender"}, "sender keys")
		has(t, r.endpoint("keys").SenderStatus(), `{"health":"ok","problems":[],"domains":{"synchronization":{"state":"inactive"}}}`)

		r.changes(r.lags("stated", -10*time.Second))
		contains(t, r.transportFile("stated"), "a=mediaclk:direct=480000")
		r.changes(r.lags("stated", 0))
		r.rewrites("stated", func() { pass(2 * time.Second) }, []string{"a=mediaclk:sender"}, "sender stated")
		has(t, r.endpoint("stated").SenderStatus(), `{"health":"degraded","problems":[{"code":"timestamps","domain":"synchronization"}]}`)

		r.changes(r.lags("free", 0))
		contains(t, r.transportFile("free"), "a=mediaclk:sender")
	})
}

func TestARelayIsDescribedByItsReceiversRoute(t *testing.T) {
	const config = `
interfaces: [red]
ptp: {grandmaster: 0a0000.0000.000000}
receivers: [{label: rx}, {label: sound, format: audio}]
senders: [{label: relay, input: "receiver:rx", bit_rate: 500}, {label: bare, input: "receiver:sound"}]
`
	r := publish(t, "198.51.100.1:81", config)
	route := func(label, text string) func() { return func() { r.patch(label, object(enable, withSDP(text))) } }
	flow := func() []byte { return r.resource("flows", r.deriveID("flow", "relay")) }
	contains(t, r.transportFile("relay"), "a=rtpmap:33 MP2T/90000", "b=AS:500")

	const ours, foreign = "a=ts-refclk:ptp=IEEE1588-2008:0A-00-00-00-00-00-00-00:0", "a=ts-refclk:ptp=IEEE1588-2008:0B-00-00-00-00-00-00-00:0"
	all := []string{"receiver rx", "sender relay", "flow relay", "source relay"}
	eight := audioSDP("L16/96000/8", "a=ptime:0.125", "b=AS:15000", "a=mediaclk:direct=7", ours)
	r.rewrites("relay", route("rx", eight), []string{"m=audio 5004 RTP/AVP 96", "a=rtpmap:96 L16/96000/8", "a=ptime:0.125", "b=AS:15000", "direct=7"}, all...)
	contains(t, string(flow()), `"urn:x-nmos:format:audio"`, `"audio/L16"`, `"numerator":96000`)
	has(t, r.endpoint("relay").SenderStatus(), `{"format":"audio","media_type":"audio/L16"}`)

	r.changes(route("rx", strings.Replace(eight, "232.1.1.1", "232.1.1.2", 1)), "receiver rx")
	r.changes(func() { r.patch("rx", object(withSDP(oneLegSDP))) }) // It is only staged.
	r.rewrites("relay", route("rx", strings.Replace(eight, ours, foreign, 1)), []string{"a=mediaclk:sender", ours}, "receiver rx", "sender relay")

	if err := r.Reload(decodeConfig(t, "registry: off"+strings.Replace(config, "bit_rate: 500", "bit_rate: 600", 1))); err != nil {
		t.Fatal(err)
	}
	contains(t, string(flow())+r.transportFile("relay"), `"audio/L16"`, "L16/96000/8")
	r.rewrites("relay", route("rx", oneLegSDP), []string{"a=rtpmap:33 MP2T/90000", "b=AS:600"}, all...)

	if _, err := r.endpoint("bare").TransportFile(); err == nil || !strings.Contains(err.Error(), `receiver "sound" has no active SDP`) {
		t.Errorf("the SDP of a relay that nothing describes: %v", err)
	}
	route("sound", eight)()
	contains(t, r.transportFile("bare"), "a=rtpmap:97 L16/96000/8")
}

func TestARelaysMediaclkOutlastsARouteOnlyUnderTheSameClock(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := publish(t, "198.51.100.1:81", `
interfaces: [red]
receivers: [{label: rx, format: audio}]
senders: [{label: relay, input: "receiver:rx", enabled: true}]`)
		route := func(group, grandmaster string) func() {
			text := audioSDP("L24/48000/2", "a=mediaclk:direct=0", "a=ts-refclk:ptp=IEEE1588-2008:"+grandmaster+"-00-00-00-00-00-00-00:0")
			return func() {
				synctest.Wait()
				r.m.with(func() { r.m.streams["relay"].measured = transport.StreamStats{} })
				r.patch("rx", object(enable, withSDP(strings.Replace(text, "232.1.1.1", group, 1))))
			}
		}
		route("232.1.1.1", "0A")()
		r.rewrites("relay", r.lags("relay", 0), []string{"a=mediaclk:direct=0"}, "sender relay")
		r.changes(route("232.1.1.2", "0A"), "receiver rx")
		r.rewrites("relay", route("232.1.1.3", "0B"), []string{"a=mediaclk:sender"}, "receiver rx", "sender relay")
	})
}

func TestATransportStreamHasItsKnownOrMeasuredBitRate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := publish(t, "198.51.100.1:81", `
interfaces: [red]
senders: [{label: known, input: "udp://:1", enabled: true, bit_rate: 5000}, {label: measured, input: "udp://:2", enabled: true}]`)
		carry := func(rate int64) func() {
			return func() {
				synctest.Wait()
				r.m.with(func() {
					r.m.streams["known"].ts = &mpegts.Report{BitRate: rate, ConstantRate: true}
					r.m.streams["measured"].ts = r.m.streams["known"].ts
				})
				pass(11 * time.Second)
			}
		}
		file := r.transportFile("measured")
		r.changes(carry(13_160_000), "sender measured")
		r.changes(carry(13_160_100))
		has(t, r.resource("senders", ""), `[{"bit_rate":5000},{"bit_rate":13560}]`)
		contains(t, r.transportFile("known"), "b=AS:5000\r\n")
		equal(t, "the SDP", r.transportFile("measured"), file)
	})
}

func TestAFileWithoutPCRsStatesItsRateWithTheHeaders(t *testing.T) {
	path := filepath.Join(t.TempDir(), "nulls.ts")
	if err := os.WriteFile(path, []byte(strings.Repeat("\x47\x1f\xff\x10"+strings.Repeat("\xff", 184), 70)), 0o600); err != nil {
		t.Fatal(err)
	}
	r := publish(t, "198.51.100.1:81", fmt.Sprintf("interfaces: [red]\nsenders: [{label: file, input: 'file:%s', bit_rate: 1316}]", path))
	contains(t, r.transportFile("file"), "b=AS:1356\r\n")
}

func TestTheConfigurationImpliesGroupsAndConstraintSets(t *testing.T) {
	r := publish(t, "198.51.100.1:81", fmt.Sprintf(`
interfaces: [red]
receivers:
  - {label: a, format: audio, output: "file:%s/a.wav"}
  - {label: b, format: video, media_types: [video/jxsv], group_hint: "c:Sender"}
  - {label: "x:y", media_types: [video/MP2T]}
senders: [{label: a, input: tone}, {label: r, input: "receiver:b"}, {label: c, input: "udp://:1"}]
`, strings.ReplaceAll(t.TempDir(), `\`, "/")))
	const hint, format, transport = `"tags":{"urn:x-nmos:tag:grouphint/v1.0":`, `"urn:x-nmos:cap:format:`, `"urn:x-nmos:cap:transport:`
	has(t, r.resource("receivers", ""), `[
		{`+hint+`["a:Receiver"]},"caps":{"constraint_sets":[{`+format+`media_type":{"enum":["audio/L24"]}},{`+format+`media_type":{"enum":["audio/L16"]}},
			{`+format+`media_type":{"enum":["audio/L20"]}},{`+format+`media_type":{"enum":["audio/AM824"]}}]}},
		{`+hint+`["c:Sender"]},"caps":{"constraint_sets":[{`+format+`profile":{},`+transport+`packet_transmission_mode":{}}]}},
		{"caps":{"constraint_sets":[{`+transport+`bit_rate":{}}]}}]`)
	has(t, r.resource("senders", ""), `[
		{`+hint+`["a:Sender"]},"caps":{"constraint_sets":[{`+format+`channel_count":{"enum":[2]},`+format+`sample_depth":{"enum":[24]}}]}},
		{`+hint+`["c:Relay r"]}},{}]`)
	contains(t, string(r.resource("receivers", r.endpoint("x:y").ID())), `"tags":{}`)
	contains(t, string(r.resource("senders", r.endpoint("r").ID())), `"caps":{}`)
	// The hint is taken, and the grain rate is only assumed.
	contains(t, string(r.resource("senders", r.endpoint("c").ID())), `"tags":{}`, `{"enum":["video/MP2T"]}}],"version"`)
}
