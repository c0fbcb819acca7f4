package integration

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/browser"
	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/e2e"
	"github.com/nmosnode/nmosnode/node"
	"github.com/nmosnode/nmosnode/node/is05"
)

// webCrosspoint is the selector of a cell of the matrix, whose label goes on with its state.
func webCrosspoint(sender, receiver, state string) string {
	return fmt.Sprintf(`#grid td[aria-label^="%s → %s: %s"]`, sender, receiver, state)
}

const webMatrixSenders = `
senders:
  - {label: cam, input: bars, video: {width: 32, height: 18, rate: 5}, group_hint: "cam:video"}
  - {label: cam ambience, input: tone, audio: {packet_time: 4ms}, group_hint: "cam:ambience"}
  - {label: cam speech, input: tone, audio: {packet_time: 4ms}, group_hint: "cam:speech"}
  - {label: wide, input: bars, video: {width: 64, height: 36, rate: 5}}
`

func TestWebMatrixByKeyboard(t *testing.T) {
	browser.Parallel(t)
	plant := e2e.NewPlant(t)
	n := plant.Host("a").Node("interfaces: [red, blue]" + webMatrixSenders + `receivers:
  - {label: screen, format: video, group_hint: "desk:video", constraint_sets: [{frame_height: {maximum: 18}}]}
  - {label: speaker, format: audio, group_hint: "desk:speech"}
`)
	screen, speaker := n.Receiver("screen"), n.Receiver("speaker")
	page := browser.Open(t, plant.Host("desk"), n.URL+"/#view=matrix")
	page.WaitText("#crosspoint", `^cam → screen: not routed$`)
	page.Press("/", "Tab", "Tab", "Tab", "ArrowRight", " ")
	page.WaitText("#crosspoint", `^cam ambience → screen: does not fit; it takes video, not audio$`)
	page.Press("End")
	page.WaitText("#crosspoint", `^wide → screen: does not fit; its frame height must be at most 18, not 36$`)

	// The video takes the audio of the same role with it, and no longer once another video is chosen.
	page.Press("Home", " ", "End", " ")
	page.WaitText("#presets", `^wide → screen [^→]*$`)
	page.Press("Home", " ")
	page.WaitText("#presets", `^cam → screen The sender is off[^→]* cam speech → speaker [^→]*$`)
	page.Screenshot("matrix")
	page.Press("Control+Enter")
	page.WaitText("#notice", `^Took 2 routes$`)
	page.WaitText(webCrosspoint("cam speech", "speaker", "routed"), `●`)
	page.WaitText("#crosspoint", `^cam → screen: routed`)
	type times struct {
		Requested is05.Time `json:"requested_time"`
		Time      is05.Time `json:"activation_time"`
	}
	activation := func(e *e2e.Endpoint, which string) (a times) {
		n.Get(e.Path+"/"+which, &struct{ Activation any }{&a})
		return a
	}
	if video, audio := activation(screen, "active"), activation(speaker, "active"); video.Time != audio.Time {
		t.Errorf("the video was taken at %v, and the audio at %v", video.Time, audio.Time)
	}

	// A salvo at a time of day outlives the page, and can be cancelled.
	at := time.Now().Add(time.Hour).Truncate(time.Second)
	setTime := func(to time.Time) {
		page.Eval(fmt.Sprintf(`(e => { e.value = new Date(%d).toTimeString().slice(0, 8); e.oninput(); })(document.querySelector('#salvo [name=time]'))`, to.UnixMilli()), nil)
	}
	page.Press("ArrowDown", "ArrowRight", " ")
	page.WaitText(webCrosspoint("cam speech", "speaker", "to be disconnected"), `✕`)
	setTime(at)
	page.WaitText("#salvo .primary", `^Schedule 1$`)
	page.Press("Control+Enter")
	page.WaitText("#notice", `^Scheduled 1 route$`)
	var status node.NodeStatus
	n.Get("/api/v1/node", &status)
	// The hour that summer time repeats has two such times.
	if off := time.Duration(int64(activation(speaker, "staged").Requested)-at.UnixNano()) - time.Duration(status.TAIOffsetSeconds)*time.Second; off != 0 && at.IsDST() == at.Add(-2*time.Hour).IsDST() {
		t.Errorf("the salvo is %v off its time", off)
	}
	page.Go(n.URL)
	page.WaitText(webRow(speaker, ".name"), `from cam speech, changes to cam ambience in 5\d min$`)
	page.Click(`#views [value=matrix]`)
	page.WaitText(webCrosspoint("cam ambience", "speaker", "scheduled"), `◷`)

	// That receiver is locked, and the rest of the salvo is carried out.
	page.Click(webCrosspoint("cam", "screen", "routed"))
	page.WaitText("#presets", `^Disconnect screen Remove Disconnect speaker Remove$`)
	page.Click("#salvo .primary")
	page.WaitText("#salvo .error", `^Took 1 route of 2\. speaker: `)
	page.Click("#scheduled button")
	page.WaitText("#scheduled", `^$`)
	page.WaitText("#notice", `^Cancelled`)
	page.Click("#salvo .primary")
	page.Wait(`document.querySelector('` + webCrosspoint("cam speech", "speaker", "not routed") + `') && !document.querySelector('#grid .routed')`)

	// A controller has moved the receiver, and left the name of its last sender.
	speaker.Connect(n.Sender("cam speech"))
	page.WaitText(webCrosspoint("cam speech", "speaker", "routed"), `●`)
	speaker.Enable(`{"multicast_ip":"232.9.9.9"}`, `{"multicast_ip":"232.9.9.10"}`)
	page.WaitText("#grid tbody", `speaker from 232\.9\.9\.9:\d+[^●]*$`)
}

// The page's fetch is replaced, so that another node can answer what none of ours would.
func TestWebRoutingWithOddAnswers(t *testing.T) {
	browser.Parallel(t)
	h := e2e.Local(t)
	page := browser.Open(t, h, h.Node("label: empty").URL)
	page.WaitText("#nothing", `no senders and no receivers`)
	page.Eval(`(async () => {
		for (const name of ['condition', 'connection', 'directory', 'fit', 'salvo']) Object.assign(window, await import('./ui/' + name + '.js'));
		const far = 'http://127.0.0.1:1', odd = {toString: 1}, transport = 'urn:x-nmos:transport:rtp', cap = 'urn:x-nmos:cap:format:';
		const control = href => ({type: 'urn:x-nmos:control:sr-ctrl/v1.1', href});
		const answers = {
			'x-nmos/': ['node/'], 'node/': ['v1.3/'], self: {id: 'n', label: odd}, sources: [],
			devices: [{id: 'd', node_id: 'n', controls: [null, control(odd), control(far + '/c/')]}, {id: 'e', controls: control(location.href + 'api/')}],
			flows: [{id: 'f', format: odd, media_type: 'constructor', frame_width: 64, frame_height: odd, grain_rate: {numerator: odd}, interlace_mode: odd}],
			senders: [null, {id: odd, transport}, {id: 's', label: 'x'.repeat(1e5), transport, device_id: 'd', flow_id: 'f'},
				{id: 't', label: odd, transport, device_id: 'e', manifest_href: 'api/v1/status'}, {id: 'u', transport, manifest_href: location.href + 'metrics'},
				{id: 'v', transport, manifest_href: far + '/v.sdp'}],
			receivers: [{id: 'r', transport, device_id: 'd', caps: {constraint_sets: [
				{constructor: {enum: []}, [cap + 'frame_height']: {maximum: 1}, [cap + 'media_type']: {minimum: odd}, [cap + 'frame_width']: {enum: [32, odd]}}]}}],
			active: {master_enable: false}, transportfile: 'v=0', 's/staged': {},
		};
		const real = fetch, changes = [];
		window.fetch = async (url, options) => {
			if (url.origin !== far) return real(url, options);
			if (options.body) changes.push(url.pathname.split('/').at(-2) + (options.body.includes('"master_enable":true') ? ' on' : ' off'));
			const key = Object.keys(answers).find(end => url.pathname.endsWith('/' + end));
			if (!key || url.pathname.includes('/bulk/')) throw new DOMException('', 'TimeoutError');
			return Response.json(answers[key]);
		};
		const {senders, receivers: [receiver]} = await resourcesAt(far);
		Object.assign(window, {senders, receiver,
			outcome: async action => [await action().catch(error => error.message), ...changes.splice(0)].join('; '),
			at: (time, hours, minutes) => outcome(async () => nextTime(time, new Date(2030, 0, 10, hours, minutes)).toString().slice(8, 21)),
		});
	})()`, nil)
	const unsure = "127.0.0.1:1 did not answer within 5 s, and may have made the change"
	for expression, want := range map[string]string{
		"senders.map(s => [s.label.length, s.url ?? s.manifest]).join(' ')": "200,http://127.0.0.1:1/c/single/senders/s 1, 1, 1,http://127.0.0.1:1/v.sdp",
		"senders[0].words":             "constructor",
		"misfit(senders[0], receiver)": "its frame width must be 32 or , not 64",

		// A sender that may be on air is not stopped again.
		"outcome(() => connectSender(receiver, senders[0]))":                                      unsure + "; s on; r on",
		"outcome(async () => [...await salvo([{sender: senders[0], receiver}])][0][1].message)":   unsure + "; s on; bulk on",
		"outcome(() => salvo([{sender: {id: 'old', label: 'desk', announced: true}, receiver}]))": "The announcement of desk has ended or changed",
		"outcome(() => salvo([{sender: senders[0], receiver}, {sender: senders[1], receiver}]))":  "t has neither a Connection API nor an SDP; s on; s off",
		"at('10:30', 22, 0)": "11 2030 10:30",
		"at('21:00', 8, 0)":  "10 2030 21:00",
		"at('23:59:59', 0, 1).then(text => text.match(/has passed/)[0])": "has passed",

		"gist('input: stat a.wav: no such file or directory')":             "input: stat a.wav: no such file or directory",
		"gist('the picture has been black for over 5s: check the source')": "the picture has been black for over 5s",
	} {
		var got string
		if page.Eval(expression, &got); got != want {
			t.Errorf("%s is %q, want %q", expression, got, want)
		}
	}
}

func TestWebMatrixAcrossNodesAndSAP(t *testing.T) {
	browser.Parallel(t)
	plant := e2e.NewPlant(t)
	const common = "interfaces: [red, blue]\nregistry: auto\n"
	truck := plant.Host("a").Node(common + "label: truck" + webMatrixSenders + "receivers: [{label: talkback, format: audio}]")
	b := plant.Host("b").Node(common + "receivers: [{label: speaker, format: audio}]")
	awaitSessions(t, b, sapDevice(truck.Host.Red, "<b>desk"), "<b>desk [198.51.100.1]")
	e2e.Eventually(t, "the truck to be a peer", func() bool {
		var peers struct{ Nodes []string }
		b.Get("/api/v1/peers", &peers)
		return slices.Contains(peers.Nodes, truck.URL)
	})

	page := browser.Open(t, plant.Host("desk"), b.URL+"/#view=matrix")
	page.WaitText("#grid thead", `cam truck · 32×18p5 .* <b>desk sap:198\.51\.100\.1 · 2 channels, L24, 48 kHz$`)
	page.Click(webCrosspoint("<b>desk", "speaker", "not routed"))
	page.Click(webCrosspoint("cam speech", "talkback", "not routed"))
	page.Click("#salvo .primary")
	page.WaitText(webCrosspoint("<b>desk", "speaker", "routed, but down"), `●`)
	page.WaitText(webCrosspoint("cam speech", "talkback", "routed"), `●`)
	page.Screenshot("plant")

	// A route that another controller makes shows too.
	truck.Receiver("talkback").Connect(truck.Sender("cam ambience"))
	page.WaitText(webCrosspoint("cam ambience", "talkback", "routed"), `●`)
	page.Click(`#views [value=list]`)
	page.WaitText(webRow(b.Receiver("speaker"), ".name"), `receiver from <b>desk$`)

	// The routes of a node that has gone are not left standing.
	truck.Kill()
	page.Click(`#views [value=matrix]`)
	e2e.Eventually(t, "the truck to leave the matrix", func() bool {
		text := page.Text("#grid")
		return strings.Contains(text, "speaker") && !strings.Contains(text, "talkback")
	})
}
