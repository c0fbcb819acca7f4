package integration

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/e2e"
	"github.com/nmosnode/nmosnode/node"
)

// curlPatch sends a PATCH to an endpoint's /staged with real curl, and returns the answer.
func curlPatch(t *testing.T, from *e2e.Host, e *e2e.Endpoint, body string, want int) string {
	t.Helper()
	code, answer := from.Curl("-X", "PATCH", "-H", "Content-Type: application/json", "--data-binary", body, e.Node.URL+e.Path+"/staged")
	if code != want {
		t.Fatalf("PATCH %s: %d %s, want %d", body, code, answer, want)
	}
	return answer
}

func curlSDP(t *testing.T, from *e2e.Host, sender *e2e.Endpoint) string {
	t.Helper()
	code, sdp := from.Curl(sender.Node.URL + sender.Path + "/transportfile")
	if code != http.StatusOK {
		t.Fatalf("GET transportfile: %d %s", code, sdp)
	}
	return sdp
}

// liveProgramme is FFmpeg's arguments for an endless programme in real time, of 20 Mb/s.
var liveProgramme = []string{
	"-re", "-f", "lavfi", "-i", "testsrc2=size=320x180:rate=25,noise=alls=40:allf=t", "-re", "-f", "lavfi", "-i", "sine",
	"-map", "0", "-map", "1", "-c:v", "mpeg2video", "-q:v", "1", "-c:a", "mp2",
}

// awaitFile waits until a file has grown to the size of want, and requires the same bytes.
func awaitFile(t *testing.T, path string, want []byte) {
	t.Helper()
	// A busy machine may take long over a large file, so only a file that stops growing fails.
	for size := int64(0); size < int64(len(want)); {
		e2e.Wait(t, path+" to grow", func() error {
			info, err := os.Stat(path)
			if err != nil {
				return err
			}
			if info.Size() <= size {
				return fmt.Errorf("it has %d bytes of %d", info.Size(), len(want))
			}
			size = info.Size()
			return nil
		})
		time.Sleep(10 * time.Millisecond)
	}
	requireSameBytes(t, e2e.ReadFile(t, path), want)
}

func requireSameBytes(t *testing.T, got, want []byte) {
	t.Helper()
	if len(want) == 0 || !bytes.Equal(got, want) {
		n := 0
		for n < min(len(got), len(want)) && got[n] == want[n] {
			n++
		}
		t.Fatalf("got %d bytes, want %d; the first %d agree", len(got), len(want), n)
	}
}

func TestTransportStreamSurvivesLegCutsAndCommonLoss(t *testing.T) {
	t.Parallel()
	e2e.NeedBuffers(t, 4)
	plant := e2e.NewPlant(t)
	a, b, controller := plant.Host("a"), plant.Host("b"), plant.Host("controller")
	in, out := filepath.Join(t.TempDir(), "in.ts"), filepath.Join(t.TempDir(), "out.ts")
	sender := a.Node("interfaces: [red, blue]\nsenders: [{label: programme, format: mux, input: 'udp://127.0.0.1:6000'}]").Sender("programme")
	receiver := b.Node(fmt.Sprintf("interfaces: [red, blue]\nreceivers: [{label: monitor, format: mux, output: 'file:%s', %s}]", out, routeWaits)).Receiver("monitor")

	curlPatch(t, controller, sender, e2e.EnableBody("{"+routeFEC+"}", "{"+routeFEC+"}"), http.StatusOK)
	curlPatch(t, controller, receiver, e2e.ConnectBody(sender.ID, curlSDP(t, controller, sender)), http.StatusOK)
	// The datagrams are FFmpeg's default, which cuts transport stream packets anywhere.
	ffmpeg := startFFmpeg(t, a, slices.Concat(liveProgramme,
		[]string{"-f", "tee", "[f=mpegts:muxrate=20M]" + in + "|[f=mpegts:muxrate=20M]udp://127.0.0.1:6000"})...)
	awaitHealth(t, receiver, node.HealthOK)

	loss := b.Drop(routeLoss)
	repairs := func() {
		t.Helper()
		// Repairs are counted late, so the first two bursts may be from before.
		want := receiverStatusOf(receiver).Repaired + 15
		awaitReceiver(t, receiver, "repairs", func(s node.ReceiverStatus) bool { return s.Repaired >= want || s.Lost > 0 })
	}
	repairs()
	for leg := range 2 {
		from, to := a.Links()[leg], b.Links()[leg]
		var silence *e2e.Loss
		for _, fault := range [][2]func(){
			{func() { silence = to.Drop() }, func() { silence.Remove() }},
			{from.Cut, from.Mend},
			{from.Down, from.Up},
			{to.Down, to.Up},
		} {
			fault[0]()
			awaitReceiver(t, receiver, "one leg to be down", func(s node.ReceiverStatus) bool { return s.Health == node.HealthDegraded && !s.Legs[leg].Up })
			repairs()
			fault[1]()
			awaitLegPackets(t, receiver, leg, 200)
		}
	}
	dropped := loss.Count()
	loss.Remove()
	awaitSent(t, sender, 300)
	ffmpeg.Stop()

	awaitFile(t, out, e2e.ReadFile(t, in))
	s := receiverStatusOf(receiver)
	t.Logf("%d packets; %d dropped by the common loss, %d repaired; the legs lost %d and %d", s.Packets, dropped, s.Repaired, s.Legs[0].Lost, s.Legs[1].Lost)
	if s.Lost != 0 || s.Restarts != 0 || s.Legs[0].Lost <= s.Repaired || s.Legs[1].Lost <= s.Repaired {
		t.Errorf("the status does not tell the same story: %+v", s)
	}
}

func TestReceiverRepairsFFmpegProMPEG(t *testing.T) {
	t.Parallel()
	e2e.NeedBuffers(t, 4)
	plant := e2e.NewPlant(t)
	a, b := plant.Host("a"), plant.Host("b")
	out, media := b.Sink(), netip.AddrPortFrom(b.Red.IPv4, 5004)
	receiver := b.Node(fmt.Sprintf("interfaces: [red]\nreceivers: [{label: monitor, format: mux, legs: 1, output: 'rtp://%v', %s}]", out.Addr, routeWaits)).Receiver("monitor")
	curlPatch(t, a, receiver, e2e.EnableBody(`{"destination_port":5004,"fec_enabled":true}`), http.StatusOK)
	tap := b.Red.Tap()
	startFFmpeg(t, a, slices.Concat(liveProgramme, []string{"-f", "rtp_mpegts", "-fec", "prompeg=l=5:d=4", "rtp://" + media.String()})...)
	out.Wait(50)
	loss := b.Drop("udp dport 5004 numgen inc mod 41 { 20-24 }")
	got := out.WaitMore(1000)

	for i, sent := range tap.WaitTo(media, len(got))[:len(got)] {
		if !bytes.Equal(got[i].Data, sent.Payload) {
			t.Fatalf("packet %d has the header % x, and FFmpeg sent % x", i, got[i].Data[:12], sent.Payload[:12])
		}
	}
	s := awaitReceiver(t, receiver, "the repairs to be counted", func(s node.ReceiverStatus) bool { return s.Repaired >= 100 })
	if loss.Count() < 100 || s.FEC.Columns != 5 || s.FEC.Rows != 4 || s.FEC.Format != "2022-1" {
		t.Errorf("%d dropped; status %+v", loss.Count(), s)
	}
}

// wallTime converts TAI as IS-05 writes it to the system clock.
func wallTime(t *testing.T, n *e2e.Node, tai string) time.Time {
	t.Helper()
	var sec, nsec int64
	if _, err := fmt.Sscanf(tai, "%d:%d", &sec, &nsec); err != nil {
		t.Fatalf("time %q: %v", tai, err)
	}
	return time.Unix(sec-taiOffset(n), nsec)
}

func taiOffset(n *e2e.Node) int64 {
	var status node.NodeStatus
	n.Get("/api/v1/status", &status)
	return int64(status.TAIOffsetSeconds)
}

func activationTime(t *testing.T, n *e2e.Node, answer string) time.Time {
	t.Helper()
	var params struct {
		Activation struct {
			Time string `json:"activation_time"`
		}
	}
	if err := json.Unmarshal([]byte(answer), &params); err != nil {
		t.Fatal(err)
	}
	return wallTime(t, n, params.Activation.Time)
}

func TestScheduledActivationMovesThePackets(t *testing.T) {
	t.Parallel()
	plant := e2e.NewPlant(t)
	a, b := plant.Host("a"), plant.Host("b")
	n := a.Node("interfaces: [red, blue]\nsenders: [{label: tone, input: tone}]")
	sender, taps := n.Sender("tone"), [2]*e2e.Tap{b.Red.Tap(), b.Blue.Tap()}
	group := func(step, leg int) netip.AddrPort {
		return netip.AddrPortFrom(netip.AddrFrom4([4]byte{239, 1, byte(step), byte(leg + 1)}), 5004)
	}
	curlPatch(t, b, sender, e2e.EnableBody(legTo(group(0, 0)), legTo(group(0, 1))), http.StatusOK)

	// A move is never early. A busy machine can make any one late, so the best of several
	// has to meet the 100 ms that controllers allow.
	const allowed = 100 * time.Millisecond
	best := map[string]time.Duration{}
	for step := 1; step <= 12 && (len(best) < 2 || max(best["absolute"], best["relative"]) > allowed); step++ {
		mode, requested := "relative", "0:500000000"
		if step%2 == 0 {
			at := time.Now().Add(700 * time.Millisecond)
			mode, requested = "absolute", fmt.Sprintf("%d:%d", at.Unix()+taiOffset(n), at.Nanosecond())
		}
		asked := time.Now()
		due := activationTime(t, n, curlPatch(t, b, sender, fmt.Sprintf(
			`{"transport_params":[%s,%s],"activation":{"mode":"activate_scheduled_%s","requested_time":%q}}`,
			legTo(group(step, 0)), legTo(group(step, 1)), mode, requested), http.StatusAccepted))
		if mode == "relative" && due.Before(asked.Add(500*time.Millisecond)) || mode == "absolute" && due.Before(wallTime(t, n, requested)) {
			t.Fatalf("%s activation at %s was promised for %v", mode, requested, due)
		}
		var late time.Duration
		for leg, tap := range taps {
			first := tap.WaitTo(group(step, leg), 50)[0]
			old := tap.To(group(step-1, leg))
			last := old[len(old)-1]
			before, after := wireRTP(last.Payload), wireRTP(first.Payload)
			if after.sequence() != before.sequence()+1 || after.timestamp() != before.timestamp()+48 || after.ssrc() != before.ssrc() {
				t.Fatalf("leg %d broke at the move: % x, then % x", leg+1, before[:12], after[:12])
			}
			if early := due.Sub(first.At); early > time.Microsecond { // the resolution of the capture
				t.Fatalf("leg %d moved %v early", leg+1, early)
			}
			late = max(late, first.At.Sub(due))
		}
		t.Logf("%s: the first packets at the new address left %v after the time", mode, late)
		if was, ok := best[mode]; !ok || late < was {
			best[mode] = late
		}
	}
	if max(best["absolute"], best["relative"]) > allowed {
		t.Errorf("at best the moves were late by %v", best)
	}
}

func TestDisabledSenderIsSilent(t *testing.T) {
	t.Parallel()
	r := newRoute(t, routeSetup{})
	red, blue := r.b.Red.Tap(), r.b.Blue.Tap()
	// silent requires that the input moves on, and that nothing leaves after since.
	silent := func(since time.Time, taps ...*e2e.Tap) {
		t.Helper()
		want := senderStatusOf(r.sender).Input.Packets + routeRate/2
		awaitSender(t, r.sender, "more input", func(s node.SenderStatus) bool { return s.Input.Packets >= want })
		for _, tap := range taps {
			for _, f := range tap.Frames() {
				if f.At.After(since) {
					t.Fatalf("%v sent %d bytes to %v, %v after it was switched off", f.From, len(f.Payload), f.To, f.At.Sub(since))
				}
			}
		}
	}
	r.a.Feed(r.input, routeRate)
	silent(time.Time{}, red, blue)

	leg := `{` + routeFEC + `,"rtcp_enabled":true}`
	curlPatch(t, r.b, r.sender, e2e.EnableBody(leg, leg), http.StatusOK)
	e2e.Eventually(t, "packets on both legs", func() bool { return len(red.Frames()) > 200 && len(blue.Frames()) > 200 })

	curlPatch(t, r.b, r.sender, e2e.EnableBody(`{}`, `{"rtp_enabled":false}`), http.StatusOK)
	before := len(red.Frames())
	silent(time.Now(), blue)
	e2e.Eventually(t, "leg 1 to carry on", func() bool { return len(red.Frames()) > before+routeRate/2 })

	curlPatch(t, r.b, r.sender, `{"master_enable":false,`+e2e.Immediately+`}`, http.StatusOK)
	silent(time.Now(), red, blue)
}
