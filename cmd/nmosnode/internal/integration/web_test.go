package integration

import (
	"fmt"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/browser"
	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/e2e"
	"github.com/nmosnode/nmosnode/node"
)

// webRow is the selector of an endpoint's row, or of a part of it.
func webRow(e *e2e.Endpoint, part string) string {
	return fmt.Sprintf("li[data-id=%q] %s", e.ID, part)
}

func webButton(e *e2e.Endpoint, name string) string {
	return webRow(e, fmt.Sprintf(`button[aria-label^="%s "]`, name))
}

// webNode has a tone on two unicast legs of loopback, and two receivers.
func webNode(h *e2e.Host, senderLabel string) *e2e.Node {
	return h.Node(fmt.Sprintf(`
label: studio
senders:
  - label: %q
    input: tone
    enabled: true
    transport_params:
      - {destination_ip: 127.0.0.1, destination_port: %d, source_port: %d}
      - {destination_ip: 127.0.0.1, destination_port: %d, source_port: %d}
receivers: [{label: speaker, format: audio, max_skew: 500ms}, {label: screen, format: video}]`,
		senderLabel, h.FreePort(), h.FreePort(), h.FreePort(), h.FreePort()))
}

func TestWebByKeyboardAlone(t *testing.T) {
	browser.Parallel(t)
	h := e2e.Local(t)
	n := webNode(h, "tone")
	sender, speaker := n.Sender("tone"), n.Receiver("speaker")
	page := browser.Open(t, h, n.URL)
	page.WaitText(webRow(speaker, ".state"), `^Disabled$`)

	page.Press("/")
	page.Type("speak")
	page.WaitText(webRow(sender, ""), `^$`)
	page.Press("ArrowDown", "Tab", "Tab", "Enter")
	page.WaitText("#connect-title", `^Connect speaker$`)
	page.WaitText("#connect .sources", `knows of no registry`)
	page.Screenshot("connect")
	page.Press("ArrowDown", "Enter")
	page.WaitText("#connect", `^$`)
	page.WaitText(webRow(speaker, ".state"), `^OK protected$`)
	page.WaitText(webRow(speaker, ".name"), `^speaker 2 channels, L24, 48 kHz receiver from tone$`)
	page.WaitText(webRow(speaker, ".rate"), `^[\d.]+ [kM]b/s [\d,]+ pkt/s$`)
	page.WaitText("#verdict", `^On air and protected 2 streams on two legs$`)

	// The focus has come back to Connect, and has outlasted the updates. A second Enter only cancels.
	page.Press("Tab", "Enter")
	page.WaitText("#confirm-title", `^Disconnect speaker\?$`)
	page.Press("Enter")
	page.WaitText("#confirm", `^$`)
	var status node.ReceiverStatus
	if speaker.Status(&status); !status.Enabled || status.PeerID != sender.ID {
		t.Fatalf("after a cancel, enabled is %v and the sender %q", status.Enabled, status.PeerID)
	}
	page.Press("Enter", "Tab", "Enter")
	page.WaitText(webRow(speaker, ".state"), `^Disabled$`)
	page.WaitText("#events", `speaker \(receiver\): health is disabled .*speaker \(receiver\): activated`)

	page.Click(webButton(speaker, "Connect"))
	page.Click(`#connect [value=last]`)
	page.Press("Enter")
	page.WaitText(webRow(speaker, ".state"), `^OK protected$`)

	for _, request := range page.Requests() {
		if !strings.HasPrefix(request.URL, n.URL+"/") {
			t.Errorf("the page asked for %s", request.URL)
		}
	}
}

func TestWebCopiesAndPastesAnSDPAndKeepsTextAsText(t *testing.T) {
	browser.Parallel(t)
	const label = `<img src=x onerror="document.title='run'"> & </textarea><script>é</script>`
	h := e2e.Local(t)
	n := webNode(h, label)
	sender, speaker, screen := n.Sender(label), n.Receiver("speaker"), n.Receiver("screen")
	page := browser.Open(t, h, n.URL)
	page.WaitText(webRow(sender, ".state"), `^OK`)

	page.Click(webRow(sender, ".name button"))
	page.WaitText(webRow(sender, ".details"), `input location tone .*channel peak dbfs 1 -\d+`)
	page.Click(webButton(sender, "SDP"))
	page.Click("#sdp .primary")
	page.WaitText("#notice", `^Copied`)
	if got := page.Text(webRow(sender, ".name button")); got != label || page.Text("#notice") != "Copied the SDP of "+label {
		t.Errorf("the label reads %q, and the notice %q", got, page.Text("#notice"))
	}
	page.Click("#search")
	copied := page.Clipboard()
	if want := sender.SDP(); copied != want {
		t.Fatalf("copied\n%q\nwant\n%q", copied, want)
	}

	paste := func(receiver *e2e.Endpoint, sdp string) {
		page.Click(webButton(receiver, "Connect"))
		page.Click(`#connect [value=sdp]`)
		page.Press("Tab")
		page.Type(sdp)
		page.Press("Tab", "Tab", "Enter")
	}
	// A refusal gives the node's reason, and keeps what was pasted.
	paste(screen, copied)
	page.WaitText("#connect .error", `answered 400: .*audio`)
	page.Wait(`document.querySelector('#connect textarea').value.includes('m=audio')`)
	page.Screenshot("refused")
	page.Press("Escape")
	paste(speaker, copied)
	page.WaitText(webRow(speaker, ".state"), `^OK protected$`)
	page.Click(webButton(speaker, "SDP"))
	page.WaitText("#sdp-title", `^SDP of speaker$`)
	page.Wait(`document.querySelector('#sdp textarea').value.includes('</textarea><script>')`)
	page.Press("Escape")

	page.Click(webButton(sender, "Stop"))
	page.Click("#confirm .primary")
	page.WaitText(webRow(speaker, ".state"), `^Down no packets$`)
	page.WaitText("#verdict", `^1 down speaker: the stream to \S+ on lo has stopped$`)
	// Picking a sender that is off starts it. A receiver of video is not offered it.
	page.Click(webButton(screen, "Connect"))
	page.Wait(`document.querySelector('#connect').open && document.querySelectorAll('#connect option').length === 0`)
	page.Press("Escape")
	page.Click(webButton(speaker, "Connect"))
	page.Type("onerror")
	page.Press("Enter")
	page.WaitText(webRow(speaker, ".state"), `^OK protected$`)

	page.Wait(`document.querySelectorAll('img, body script').length === 0 && document.title !== 'run'`)
}

func TestWebShowsWhenItHasLostTheNode(t *testing.T) {
	browser.Parallel(t)
	h := e2e.Local(t)
	n := webNode(h, "tone")
	page := browser.Open(t, h, n.URL)
	page.WaitText("#verdict", `^On air and protected`)

	// A node that hangs closes no connection.
	e2e.NeedTools(t, "sh")
	h.Run("sh", "-c", fmt.Sprint("kill -STOP ", n.Pid()))
	page.WaitText("#verdict", `^Lost the node .*did not answer within 5 s`)
	h.Run("sh", "-c", fmt.Sprint("kill -CONT ", n.Pid()))
	page.WaitText("#verdict", `^On air and protected`)

	n.Kill()
	page.WaitText("#verdict", `^Lost the node .*cannot be reached\. What you see is from \d\d:\d\d:\d\d, \d+ s ago\.$`)
	page.Wait(`document.title === 'Lost the node · studio' && getComputedStyle(document.querySelector('.state > div')).textDecorationLine === 'line-through'`)
	page.Screenshot("lost")

	// The counters start again, and no rate may go negative.
	n.Start()
	page.WaitText("#verdict", `^On air and protected`)
	if rate := page.Text(webRow(n.Sender("tone"), ".rate")); strings.HasPrefix(rate, "-") {
		t.Errorf("the rate is %s", rate)
	}

	// A reload takes rows away and adds others.
	n.WriteConfig("receivers: [{label: added, format: data}]")
	n.Signal(syscall.SIGHUP)
	page.WaitText("main", `^Receivers 1 Disabled added data receiver SDP Connect Disconnect$`)
	page.WaitText("#events", `added \(receiver\): added`)
	if events := page.Text("#events"); strings.Count(events, "the node has started") != 1 {
		t.Errorf("the events are not those of this process, once each: %s", events)
	}
	page.WaitText("#verdict", `^Nothing is on air`)
}

func TestWebWithAThousandEndpoints(t *testing.T) {
	browser.Parallel(t)
	var senders, receivers strings.Builder
	for i := range 500 {
		fmt.Fprintf(&senders, "  - {label: out %03d, input: tone, group_hint: \"studio %d:mic %d\"}\n", i, i%5, i)
		fmt.Fprintf(&receivers, "  - {label: in %03d, format: audio}\n", i)
	}
	h := e2e.Local(t)
	n := h.Node("senders:\n" + senders.String() + "receivers:\n" + receivers.String())
	page := browser.Open(t, h, n.URL)
	page.WaitText("#filters", `^All 1,000 Down 0 Degraded 0 OK 0 Disabled 1,000$`)
	page.Wait(`(whole => whole > 5 && whole < 60)(document.querySelectorAll('.actions').length)`)
	// While nothing changes, it is sent the state of the node alone.
	page.Wait(`performance.getEntriesByType('resource').findLast(r => r.name.includes('/overview')).decodedBodySize < 2000`)

	// Trouble comes to the top, from wherever it was.
	last := n.Receiver("in 499")
	last.Enable(fmt.Sprintf(`{"destination_port":%d}`, h.FreePort()), `{"rtp_enabled":false}`)
	page.WaitText("#verdict", `^1 down in 499: the stream to `)
	page.WaitText("#list", `^Needs attention 1 Down no packets in 499 .* Receivers 499 Disabled in 000 `)
	page.Screenshot("thousand")
	page.Click(`#filters [data-level=down]`)
	page.Wait(`location.hash === '#level=down' && document.querySelectorAll('li[data-id]').length === 1`)
	page.Wait(`document.querySelector('` + webRow(last, ".plot") + `')`)
	page.Click(webButton(last, "Connect"))
	page.Wait(`document.querySelectorAll('#connect option').length === 500`)
	page.Type("out 377")
	page.WaitText("#connect select", `^out 377 · 2 channels, L24, 48 kHz · off$`)
	page.Click("#connect .cancel")

	page.Click("#search") // A row with the focus stays.
	page.Eval(`location.hash = 'search=out+124'`, nil)
	page.WaitText("#list", `^Senders 1 Disabled out 124 [^D]*DP Swap Start$`)

	page.Eval(`location.hash = 'group=hint&sort=label'`, nil)
	page.WaitText("#list", `^In no group 500 Disabled in 000 .* studio 0 100 Disabled out 000 .* studio 1 100 Disabled out 001 `)
	page.Click("#list h2 button")
	page.WaitText("#list", `^In no group 500 studio 0 100 `)

	// The matrix has a quarter of a million crosspoints, and draws those in view.
	page.Click(`#views [value=matrix]`)
	page.WaitText("#matrix .sources", `This node: 500 senders, 500 receivers`)
	page.Eval(`document.querySelector('#grid').focus()`, nil)
	page.Press("Control+End")
	page.Wait(`document.querySelector('#cursor')?.ariaLabel === 'out 499 → in 499: not routed' && document.querySelectorAll('#grid td').length < 1000`)
}

// Live figures wander with the machine's load, so the arithmetic is checked on counters that do not.
func TestWebFigures(t *testing.T) {
	browser.Parallel(t)
	h := e2e.Local(t)
	page := browser.Open(t, h, h.Node("label: empty").URL)
	page.WaitText("#nothing", `no senders and no receivers`)
	// Of 1,000 packets a second of 1,250 bytes, leg 1 loses 50 and both lose 10, of which 8 are repaired.
	page.Eval(`(async () => {
		const {History} = await import('./ui/history.js');
		Object.assign(window, await import('./ui/format.js'), await import('./ui/media.js'));
		window.picture = (width, height, frame_rate, interlaced, media_type = 'video/raw') => formatWords({media_type, media: {width, height, frame_rate, interlaced}});
		const history = new History();
		for (let s = 1; s <= 200; s++) {
			history.add({uptime_seconds: s, packets: 998 * s, bytes: 998 * 1250 * s, repaired: 8 * s, lost: 2 * s, dropped: 0,
				legs: [{enabled: true, packets: 950 * s, lost: 50 * s}, {packets: 990 * s, lost: 10 * s}]});
		}
		Object.assign(window, {recent: history.recent(), kept: history.samples.length});
	})()`, nil)
	for expression, want := range map[string]string{
		"bitRate(recent.bitRate)":              "9.98 Mb/s",
		"count(recent.packetRate)":             "998",
		"count(recent.repairRate)":             "8",
		"percent(recent.lossBefore)":           "1 %",
		"percent(recent.lossAfter)":            "0.2 %",
		"recent.legLoss.map(percent).join()":   "5 %,1 %",
		"count(kept)":                          "121",
		"percent(1e-9)":                        "<0.001 %",
		"percent(NaN)":                         "–",
		"bitRate(999_900_000)":                 "1.00 Gb/s",
		"duration(-0.00025)":                   "-250 µs",
		"age(90_000)":                          "1 d 1 h",
		"String(taiSeconds('10:5000000'))":     "10.005",
		"shortCount(12_345_678) + ssrc(0xabc)": "12.3M0x00000abc",

		"picture(1920, 1080, 50)":                                     "1080p50",
		"picture(1920, 1080, 30000/1001, true)":                       "1080i59.94",
		"picture(640, 360, 24000/1001, false, 'video/H264')":          "640×360p23.98, H264",
		"formatWords({}, {bit_rate: 12_040_000, programmes: [1, 2]})": "12 Mb/s with two programmes",
		"formatWords({}, {bit_rate: 1_510_000, programmes: [1]})":     "1.5 Mb/s with one programme",
	} {
		var got string
		if page.Eval(expression, &got); got != want {
			t.Errorf("%s is %q, want %q", expression, got, want)
		}
	}
}

func TestWebShowsTheDemo(t *testing.T) {
	browser.Parallel(t)
	h := e2e.Local(t)
	demo := h.Start(e2e.Binary(t), "demo", "--duration", "2m")
	demo.WaitOutput("Connecting")
	page := browser.Open(t, h, regexp.MustCompile(`receiver +(http\S+)`).FindStringSubmatch(demo.Output())[1])
	page.WaitText("#list li", `^Degraded \w+ .*/s [1-9]\d* 0 0 `)
	page.Screenshot("demo")
}
