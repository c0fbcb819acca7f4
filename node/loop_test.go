package node

import (
	"errors"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

const looping = `
interfaces: [red, blue]
receivers:
  - {label: rx}
  - {label: rx2}
  - {label: out, output: "rtp://127.0.0.1:6000"}
  - {label: back, output: "rtp://198.51.100.1:7500"}
  - {label: group, output: "udp://239.5.5.5:5004"}
  - {label: calls, output: "srt://127.0.0.1:9000"}
  - {label: listens, output: "srt://:9001"}
senders:
  - {label: srt-listens, input: "srt://:9000"}
  - {label: srt-calls, input: "srt://127.0.0.1:9001"}
  - {label: srt-afar, input: "srt://192.0.2.77:9001"}
  - {label: relay, input: "receiver:rx"}
  - {label: relay2, input: "receiver:rx2"}
  - {label: upstream, input: "receiver:rx", feedback: reflection, rtcp: {upstream: true}}
  - {label: gw, input: "rtp://239.5.5.5:5004"}
  - {label: gw6, input: "rtp://[ff3e::5]:5004"}
  - {label: local, input: "rtp://198.51.100.1:6100"}
  - {label: any, input: "rtp://:6000"}
`

// route enables the first leg alone, with params.
func route(params string, members ...string) string {
	if members == nil {
		members = []string{now}
	}
	return object(append(members, `"master_enable":true,"transport_params":[{`+params+`},{"rtp_enabled":false}]`)...)
}

func to(ip string, port int) string {
	return fmt.Sprintf(`"destination_ip":%q,"destination_port":%d`, ip, port)
}

func from(group string, port int) string {
	return fmt.Sprintf(`"multicast_ip":%q,"destination_port":%d`, group, port)
}

func TestLoopsAreRefusedAndNamed(t *testing.T) {
	const fec, rtcp = `,"fec_enabled":true,"fec_mode":"2D"`, `,"rtcp_enabled":true`
	g1, g2 := "232.1.1.1", "232.1.1.2"
	// Each case is labels and routes in turn. The last is refused with the words, or accepted if there are none.
	for name, c := range map[string]struct {
		steps []string
		words string
	}{
		"own group":      {[]string{"gw", to("239.5.5.5", 5004)}, `sender "gw" sends RTP to 239.5.5.5:5004, and so to sender "gw"`},
		"own IPv6 group": {[]string{"gw6", to("ff3e::5", 5004)}, "[ff3e::5]:5004"},
		"own address":    {[]string{"local", to("198.51.100.1", 6100)}, "198.51.100.1:6100"},
		"columns":        {[]string{"gw", to("239.5.5.5", 5002) + fec}, "column FEC"},
		"rows":           {[]string{"gw", to("239.5.5.5", 5000) + fec}, "row FEC"},
		"RTCP":           {[]string{"gw", to("239.5.5.5", 5003) + rtcp}, "sends RTCP"},
		"relay":          {[]string{"rx", from(g1, 5004), "relay", to(g1, 5004)}, `and so to receiver "rx", which is relayed by sender "relay"`},
		"receiver last":  {[]string{"relay", to(g1, 5004), "rx", from(g1, 5004) + `,"source_ip":"198.51.100.1"`}, `receiver "rx" is relayed by`},
		"two relays":     {[]string{"rx", from(g1, 5004), "relay", to(g2, 5004), "rx2", from(g2, 5004), "relay2", to(g1, 5004)}, `"rx2"`},
		"into parity":    {[]string{"rx", from(g1, 5004) + fec, "relay", to(g1, 5006)}, "232.1.1.1:5006"},
		"wildcard input": {[]string{"out", from(g1, 5004), "any", to(g1, 5004)}, `sends its output to 127.0.0.1:6000, and so to sender "any"`},
		"group output":   {[]string{"group", from(g1, 5004), "gw", to(g1, 5004)}, "its output to 239.5.5.5:5004"},
		"SRT calls":      {[]string{"calls", from(g1, 5004), "srt-listens", to(g1, 5004)}, "its output to 127.0.0.1:9000"},
		"SRT listens":    {[]string{"listens", from(g1, 5004), "srt-calls", to(g1, 5004)}, `and so to sender "srt-calls"`},
		"own output":     {[]string{"back", `"destination_port":7500`}, `receiver "back" sends its output`},
		"upstream RTCP": {[]string{"rx", from(g1, 5004) + rtcp, "upstream", to(g1, 6004) + rtcp + `,"rtcp_destination_port":5005`},
			"sends RTCP to 232.1.1.1:5005"},

		"another port":      {steps: []string{"gw", to("239.5.5.5", 5002)}},
		"another interface": {steps: []string{"gw", to("239.5.5.5", 5004) + `,"source_ip":"203.0.113.1"`}},
		"another host":      {steps: []string{"any", to("192.0.2.77", 6000)}},
		"SRT from afar":     {steps: []string{"listens", from(g1, 5004), "srt-afar", to(g1, 5004)}},
		"RTP to SRT's port": {steps: []string{"srt-afar", to("192.0.2.77", 9001)}},
		"wildcard's port":   {steps: []string{"any", to(g1, 6000)}},
		"another source":    {steps: []string{"rx", from(g1, 5004) + `,"source_ip":"198.51.100.9"`, "relay", to(g1, 5004)}},
		"a chain":           {steps: []string{"gw", to(g1, 5004), "rx", from(g1, 5004), "relay", to(g2, 5004), "rx2", from(g2, 5004)}},
		"a former route":    {steps: []string{"rx", from(g1, 5004), "rx", from(g2, 5004), "relay", to(g1, 5004)}},
		"one RTCP session":  {steps: []string{"rx", from(g1, 5004) + rtcp, "relay", to(g1, 6004) + rtcp + `,"rtcp_destination_port":5005`}},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := start(t, looping)
				for i := 0; i < len(c.steps); i += 2 {
					label, params := c.steps[i], c.steps[i+1]
					if i+2 < len(c.steps) || c.words == "" {
						r.patch(label, route(params))
						continue
					}
					r.refused(label, route(params), http.StatusBadRequest, c.words)
					r.refused(label, route(params, activationAt(ScheduledRelative, "1:0")), http.StatusBadRequest, c.words)
				}
			})
		})
	}
}

func TestALoopThroughALegThatWaitsIsRefused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, looping)
		r.m.setLinks(blueLink)
		pass(usualInterval)
		r.refused("gw", route(intoGW), http.StatusBadRequest, "loop")
		r.patch("rx", route(from("232.1.1.1", 5004)))
		r.refused("relay", route(to("232.1.1.1", 5004)), http.StatusBadRequest, "loop")
		r.patch("relay", route(to("232.1.1.2", 5004)))
		r.refused("rx", route(from("232.1.1.2", 5004)), http.StatusBadRequest, "loop")
	})
}

// bulk sends labels and bodies in turn to senders, and returns the codes.
func (r *rig) bulk(steps ...string) (codes string) {
	var entries []string
	for i := 0; i < len(steps); i += 2 {
		entries = append(entries, fmt.Sprintf(`{"id":%q,"params":%s}`, r.endpoint(steps[i]).ID(), steps[i+1]))
	}
	outcomes, _, err := r.Bulk(Sender, V11, []byte("["+strings.Join(entries, ",")+"]"))
	if err != nil {
		r.t.Fatal(err)
	}
	for _, o := range outcomes {
		codes += fmt.Sprint(o.Code, " ")
	}
	return codes
}

var (
	intoGW    = to("239.5.5.5", 5004)
	intoLocal = to("198.51.100.1", 6100)
	elsewhere = to("232.9.9.9", 5004)
)

func TestRoutesThatComeTogetherAreJudgedTogether(t *testing.T) {
	for activation, ok := range map[string]string{now: "200 ", activationAt(ScheduledRelative, "1:0"): "202 "} {
		synctest.Test(t, func(t *testing.T) {
			r := start(t, looping)
			equal(t, "two halves", r.bulk("gw", route(intoLocal, activation), "local", route(intoGW, activation)), ok+"400 ")
			pass(2 * time.Second)
			equal(t, "a reversal", r.bulk("local", route(intoGW, activation), "gw", route(elsewhere, activation)), ok+ok)
			pass(2 * time.Second)
			equal(t, "destination", r.active("local").Legs[0].Destination().String(), "239.5.5.5:5004")
		})
	}
}

func TestOfTwoHalvesAtOnceOneIsRefused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, looping)
		var wg sync.WaitGroup
		for label, params := range map[string]string{"gw": intoLocal, "local": intoGW} {
			wg.Go(func() { _, _ = r.endpoint(label).Patch(V11, []byte(route(params))) })
		}
		wg.Wait()
		equal(t, "one is on air", r.active("gw").MasterEnable, !r.active("local").MasterEnable)
	})
}

func TestScheduledRouteIsJudgedAtItsTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, after := start(t, looping), func(s int) string { return activationAt(ScheduledRelative, fmt.Sprint(s, ":0")) }
		r.patch("gw", route(intoLocal))
		r.patch("gw", route(elsewhere, after(2)))
		r.refused("local", route(intoGW, after(1)), http.StatusBadRequest, "loop")
		r.patch("local", route(intoGW, after(3)))
		r.patch("gw", `{"activation":{"mode":null}}`)
		pass(4 * time.Second)
		status := r.endpoint("local").SenderStatus()
		if status.Enabled || status.Failure == nil || !strings.Contains(status.Failure.Error, "loop") {
			t.Errorf("%+v", status.EndpointStatus)
		}
		r.patch("gw", route(intoLocal))
	})
}

func TestLoopOfAConfigurationStaysOffAirUntilItIsGone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		good := stateDir(t) + "interfaces: [red, blue]\nsenders: [{label: gw, input: 'rtp://239.5.5.6:5004'}]"
		bad := strings.Replace(good, "239.5.5.6", "239.5.5.5", 1)
		r := start(t, good)
		r.patch("gw", route(intoGW))
		expect := func(loop bool) {
			t.Helper()
			pass(time.Second)
			problems := fmt.Sprint(r.endpoint("gw").SenderStatus().Problems)
			if onAir := len(r.m.sending("gw").Legs) > 0; onAir == loop || strings.HasPrefix(problems, "[{loop connection error the route would make a loop") != loop {
				t.Errorf("on air %v, with the problems %s", onAir, problems)
			}
		}
		for _, config := range []string{bad, good} {
			if err := r.Reload(decodeConfig(t, config)); err != nil {
				t.Fatal(err)
			}
			expect(config == bad)
		}
		r = r.restart(bad)
		expect(true)
	})
}

func TestRouteWaitsWhileAnAddressOfTheHostMakesItALoop(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, looping)
		r.patch("local", route(to("192.0.2.77", 6000)))
		r.patch("any", route(intoLocal))
		r.m.setLinks(redLink, blueLink, link("office", 0xc, "192.0.2.77"))
		pass(2 * time.Second)
		equal(t, "legs", []int{r.legsOn("local"), r.legsOn("any")}, []int{0, 2})
		equal(t, "active", r.active("local").MasterEnable, false)
		has(t, r.endpoint("local").SenderStatus(), `{"enabled":true,"health":"down","problems":[{"code":"loop"}]}`)

		r.m.setLinks(redLink, blueLink)
		pass(time.Second)
		equal(t, "legs", []int{r.legsOn("local"), r.legsOn("any")}, []int{2, 2})
		equal(t, "problems", len(r.problems("local")), 0)
	})
}

func TestPipeIsKnownUnderAnyName(t *testing.T) {
	dir := t.TempDir()
	if err := errors.Join(exec.CommandContext(t.Context(), "mkfifo", dir+"/pipe").Run(), os.Symlink(dir, dir+"/link")); err != nil {
		if os.Getenv("CI") == "true" {
			t.Fatal(err)
		}
		t.Skip("needs a named pipe and a symbolic link:", err)
	}
	for _, names := range [][2]string{{"pipe", "pipe"}, {"link/pipe", "pipe"}, {"pipe", "link/pipe"}} {
		synctest.Test(t, func(t *testing.T) {
			r := start(t, fmt.Sprintf("interfaces: [red, blue]\nsenders: [{label: tx, input: 'file:%s/%s'}]\nreceivers: [{label: rx, output: 'file:%[1]s/%[3]s'}]",
				dir, names[0], names[1]))
			r.patch("rx", route(from("232.9.9.9", 5004)))
			r.refused("tx", route(elsewhere), http.StatusBadRequest, "writes to the pipe")
		})
	}
}

func TestLoopOfAConfigurationIsWarnedOf(t *testing.T) {
	var warnings string
	path := writeFile(t, t.TempDir(), "node.yaml", `
senders: [{label: gw, input: "rtp://:6000", legs: 1, enabled: true, transport_params: [{destination_ip: 127.0.0.1, destination_port: 6000}]}]`)
	if _, err := LoadConfig(Source{Path: path, Warn: func(w string) { warnings += w }}); err != nil {
		t.Fatal(err)
	}
	contains(t, warnings, `loop`, `sender "gw" sends RTP to 127.0.0.1:6000`)
}
