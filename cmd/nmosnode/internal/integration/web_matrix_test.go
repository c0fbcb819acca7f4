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

	// The video takes the audio of the same role with it.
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
	page.Press("Control+Enter")
	page.WaitText("#notice", `^Scheduled 1 route$`)
	var status node.NodeStatus
	n.Get("/api/v1/node", &status)
	// The hour that summer time repeats has two such times.
	if off := time.Duration(int64(activation(speaker, "staged").Requested)-at.UnixNano()) - time.Duration(status.TAIOffsetSeconds)*time.Second; off != 0 && at.IsDST() == at.Add(-2*time.Hour).IsDST() {
		t.Errorf("the salvo is %v off its time", off)
	}
	page.Go(n.URL)
	page.WaitText(webRow(speaker, ".name"), `from cam speech, changes to cam ambience in 59 min$`)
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
