package integration

import (
	"fmt"
	"io"
	"net/http"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/browser"
	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/e2e"
)

const webLongLabel = "the stadium's north stand, effects microphones 1 to 8"

func TestWebShowsTheProgramme(t *testing.T) {
	browser.Parallel(t)
	e2e.NeedTools(t, "ffmpeg")
	plant := e2e.NewPlant(t)
	h, ts := plant.Host("a"), filepath.Join(t.TempDir(), "two.ts")
	h.Run("ffmpeg", append(strings.Fields(`-v error -f lavfi -i testsrc=s=64x48:r=25 -f lavfi -i sine -t 2 -map 0 -map 1
		-c:v mpeg2video -c:a mp2 -b:a 64k -program st=0 -program st=1 -muxrate 600k`), ts)...)
	n := h.Node(fmt.Sprintf(`
interfaces: [red, blue]
senders:
  - {label: bars, input: bars, video: {width: 160, height: 90, rate: 5}, enabled: true}
  - {label: %q, input: tone, audio: {channels: 8}, legs: 1, enabled: true}
  - {label: feed, input: "file:%s", loop: true, legs: 1, enabled: true}
receivers: [{label: screen, format: video, max_skew: 500ms}]`, webLongLabel, ts))
	bars, tone, feed, screen := n.Sender("bars"), n.Sender(webLongLabel), n.Sender("feed"), n.Receiver("screen")
	screen.Connect(bars)
	page := browser.Open(t, plant.Host("desk"), n.URL)

	page.WaitText(webRow(screen, ".name"), `^screen 160×90p5 receiver from bars$`)
	page.WaitText(webRow(tone, ".name"), ` 8 channels, L24, 48 kHz sender from tone$`)
	page.WaitText(webRow(feed, ".name"), `^feed 600 kb/s with two programmes sender from file:`)
	page.WaitText(webRow(feed, ".programme"), `Audio [\d.]+ kb/s .*\d PIDs TR 101 290 \d+$`)

	// The second bar is yellow, and the block below the bars moves.
	pixels := func(e *e2e.Endpoint, area string) string {
		return fmt.Sprintf(`document.querySelector('%s')?.getContext('2d').getImageData(%s).data`, webRow(e, "canvas"), area)
	}
	for _, e := range []*e2e.Endpoint{bars, screen} {
		page.Wait(`(p => p && p[0] > 180 && p[1] > 180 && p[2] < 10)(` + pixels(e, "30, 10, 1, 1") + `)`)
	}
	page.Wait(`(window.seen ??= new Set()).add(String(` + pixels(screen, "0, 80, 160, 1") + `)).size > 2`)
	page.Wait(`document.querySelector('` + webRow(tone, ".meters") + `')?.ariaLabel === 'Peaks in dBFS: ' + Array(8).fill('-18.0').join(', ')`)
	page.Screenshot("programme")

	// -18 dBFS is 0.126 of full scale.
	page.Eval(`const start = AudioBufferSourceNode.prototype.start;
		AudioBufferSourceNode.prototype.start = function (...when) { window.played = this.buffer; start.apply(this, when); }; null`, nil)
	page.Click(webRow(tone, ".listen button"))
	page.Wait(`window.played?.numberOfChannels === 2 && played.sampleRate === 48000 && Math.max(...played.getChannelData(1)).toFixed(3) === '0.126'`)
	page.Click("#listening")
	page.WaitText("#listening", `^$`)

	page.Click(webRow(feed, ".name button"))
	page.WaitText(webRow(feed, ".details"), `Programmes number pmt pid pcr pid streams 1 4096 256 256 2 4097 257 257 PIDs .* TR 101 290 check errors .* continuity \d`)

	// On a phone nothing is cut short, and nothing lies beyond the edge.
	page.Resize(390, 844)
	page.Click(webButton(screen, "Connect"))
	page.Wait(`document.documentElement.scrollWidth === 390 && [...document.querySelectorAll('.name > *, .actions button, #connect .primary')]
		.every(e => e.scrollWidth <= e.clientWidth && e.getBoundingClientRect().right <= 390)`)
	page.Press("Escape")
	page.Screenshot("phone")
	page.Resize(1440, 900)

	// A picture does not outlive its stream.
	bars.Disable()
	page.WaitText(webRow(screen, ".programme"), `^No signal$`)
	bars.Enable()
	page.Wait(pixels(screen, "0, 0, 1, 1"))

	// Nobody looks at the pictures behind the matrix.
	page.Click(`#views [value=matrix]`)
	page.WaitText("#matrix .sources", `This node: 3 senders`)
	count := func(part string) (n int) {
		for _, request := range page.Requests() {
			n += strings.Count(request.URL, part)
		}
		return n
	}
	thumbnails, polls := count("/thumbnail"), count("/overview")
	e2e.Eventually(t, "three more polls", func() bool { return count("/overview") >= polls+3 })
	if more := count("/thumbnail") - thumbnails; more > 0 {
		t.Errorf("%d thumbnails were fetched for no one", more)
	}
}

func TestWebSaysACommonCauseOnce(t *testing.T) {
	browser.Parallel(t)
	plant := e2e.NewPlant(t)
	config := "interfaces: [red, blue]\nsenders:\n"
	for i := range 4 {
		config += fmt.Sprintf("  - {label: out %d, input: bars, video: {width: 32, height: 18, rate: 5}, enabled: true}\n", i)
	}
	h := plant.Host("a")
	n := h.Node(config)
	page := browser.Open(t, plant.Host("desk"), n.URL)
	page.WaitText("#verdict", `^On air and protected`)

	h.Blue.Cut()
	page.WaitText("#verdict", `^blue has no carrier 4 degraded by that$`)
	page.WaitText("#list", `^leg 2: interface blue has no carrier; check its cable and its port on the switch 4 streams Degraded `)
	page.Wait(`document.querySelector('#list').innerText.split('no carrier').length === 2`)
	page.WaitText("#facts", `Leg 2 blue is down$`)
	page.Screenshot("carrier")
	h.Blue.Mend()

	n.Stop()
	n.WriteConfig(config + "ptp: {socket: " + filepath.Join(t.TempDir(), "none") + "}\n")
	n.Start()
	page.WaitText("#facts", `PTP Not locked ptp4l does not answer`)
	page.WaitText("#verdict", `ptp4l.* 4 degraded by that$`)
}

func TestListeningEndsWithItsToken(t *testing.T) {
	t.Parallel()
	e2e.Slow(t)
	ca := newAuthority(t)
	issuer := ca.issuer()
	n := authorizedNode(t, ca, issuer, "")
	tone := n.Sender("tone")
	tone.Enable(fmt.Sprintf(`{"destination_ip":"127.0.0.1","destination_port":%d}`, n.Host.FreePort()), `{"rtp_enabled":false}`)
	client := http.Client{Transport: n.bearer, Timeout: e2e.Patience}
	// A machine that stalls may outlast a token before the request is made.
	e2e.Eventually(t, "a response that ends", func() bool {
		n.bearer.token = issuer.token(claimSet{"exp": time.Now().Unix() + 2})
		response, err := client.Get(n.URL + tone.StatusPath + "/listen")
		if err != nil {
			t.Fatal(err)
		}
		defer response.Body.Close()
		if _, err := io.Copy(io.Discard, response.Body); err != nil {
			t.Fatalf("the sound outlived its token: %v", err)
		}
		return response.StatusCode == http.StatusOK
	})
}
