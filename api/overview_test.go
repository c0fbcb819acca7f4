package api

import (
	"bytes"
	"context"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"image/jpeg"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"path"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/node"
)

func (b *bench) overview(query string) (o overview, labels []string) {
	b.t.Helper()
	if err := json.Unmarshal(b.call("GET", "/api/v1/overview?"+query, "", 200).Body.Bytes(), &o); err != nil {
		b.t.Fatal(err)
	}
	for _, e := range o.Endpoints {
		labels = append(labels, e.Label)
	}
	return o, labels
}

// start has a sender of the bench send to a port of loopback on leg 1.
func (b *bench) start(label string) {
	b.t.Helper()
	all := b.node.Endpoints(node.Sender)
	e := all[slices.IndexFunc(all, func(e *node.Endpoint) bool { return e.Label() == label })]
	port := 1
	for port%2 != 0 { // H.701 wants an even one.
		socket, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
		if err != nil {
			b.t.Fatal(err)
		}
		b.t.Cleanup(func() { socket.Close() })
		port = socket.LocalAddr().(*net.UDPAddr).Port
	}
	legs := []string{fmt.Sprintf(`{"destination_ip":"127.0.0.1","destination_port":%d}`, port), `{"rtp_enabled":false}`}[:len(e.Snapshot().Active.Legs)]
	b.call("PATCH", v11+"/single/senders/"+e.ID()+"/staged",
		`{"master_enable":true,"activation":{"mode":"activate_immediate"},"transport_params":[`+strings.Join(legs, ",")+`]}`, 200)
}

func TestOverviewSendsOnlyWhatChanged(t *testing.T) {
	b := newBench(t)
	tx, rx := path.Base(b.tx), path.Base(b.rx)
	first, labels := b.overview("watch=" + rx + ",unknown")
	if !first.Whole || !slices.Equal(labels, []string{"rx", "tx", "one/leg"}) || len(first.Figures) != 1 || first.Figures[0].Receiver.ID != rx {
		t.Fatalf("the first answer: %+v", first)
	}
	if tone, bars := first.Endpoints[1], first.Endpoints[2]; tone.Source != "tone" || tone.Media.Channels != 2 || bars.Media.Height != 360 || bars.Media.FrameRate != 25 {
		t.Errorf("the senders: %+v and %+v", tone, bars)
	}
	if same, labels := b.overview("since=" + first.Cursor + "&watch=" + rx + "@0"); same.Whole || len(labels)+len(same.Figures) > 0 || same.Cursor != first.Cursor {
		t.Errorf("while nothing happens: %+v", same)
	}

	b.start("tx")
	// A second client's requests must not use up the first one's news.
	b.overview("")
	next, labels := b.overview("since=" + first.Cursor + "&watch=" + rx + "@0," + tx + "@0")
	if next.Whole || !slices.Equal(labels, []string{"tx"}) || len(next.Figures) != 1 || len(next.Figures[0].Samples) == 0 || !next.Figures[0].Sender.Enabled {
		t.Fatalf("after an activation: %+v", next)
	}
	had := next.Figures[0].Samples[0].UptimeSeconds
	later, _ := b.overview(fmt.Sprint("since=", first.Cursor, "&watch=", tx, "@", had))
	if samples := later.Figures[0].Samples; len(samples) > 0 && samples[0].UptimeSeconds <= had {
		t.Errorf("the sample of %v came again", had)
	}

	for _, cursor := range []string{"other.1", first.Cursor + "x"} {
		if o, _ := b.overview("since=" + cursor); !o.Whole {
			t.Errorf("the cursor %q was taken", cursor)
		}
	}
	config := b.node.Config()
	config.Senders = config.Senders[:1]
	if err := b.node.Reload(config); err != nil {
		t.Fatal(err)
	}
	if o, labels := b.overview("since=" + later.Cursor); !o.Whole || !slices.Equal(labels, []string{"rx", "tx"}) {
		t.Errorf("after a reload: %+v", o)
	}
	b.call("GET", "/api/v1/overview?watch=a@soon", "", 400)
	b.call("GET", "/api/v1/overview?watch="+strings.Repeat("a,", maxWatched+1), "", 400)
}

func TestThumbnail(t *testing.T) {
	b := newBench(t)
	b.start("one/leg")
	b.start("tx")
	for endpoint, cause := range map[string]string{"receivers/rx": "off air", "senders/tx": "not described as uncompressed video"} {
		if got := b.call("GET", "/api/v1/"+endpoint+"/thumbnail", "", 404).Body.String(); !strings.Contains(got, cause) {
			t.Errorf("%s: %s", endpoint, got)
		}
	}
	w := httptest.NewRecorder()
	for deadline := time.Now().Add(time.Minute); w.Header().Get("Content-Type") != "image/jpeg"; {
		if time.Now().After(deadline) {
			t.Fatal(w.Body)
		}
		w = httptest.NewRecorder()
		b.Handler().ServeHTTP(w, httptest.NewRequest(http.MethodGet, "/api/v1/senders/one%2Fleg/thumbnail", nil))
	}
	picture, err := jpeg.Decode(w.Body)
	if err != nil {
		t.Fatal(err)
	}
	// 75 % bars, as one bit each for red, green and blue.
	for bar, want := range []uint32{0b111, 0b110, 0b011, 0b010, 0b101, 0b100, 0b001, 0} {
		r, g, b, _ := picture.At(20+40*bar, 4).RGBA()
		for i, got := range []uint32{b, g, r} {
			if level := 191 * int(want>>i&1); int(got>>8) < level-5 || int(got>>8) > level+5 {
				t.Errorf("bar %d is %d, %d, %d", bar, r>>8, g>>8, b>>8)
			}
		}
	}
}

func TestListen(t *testing.T) {
	b := newBench(t)
	b.call("GET", "/api/v1/senders/tx/listen", "", 404)
	b.start("tx")
	b.call("GET", "/api/v1/senders/tx/listen?channels=3", "", 404)
	b.call("GET", "/api/v1/senders/tx/listen?channels=left", "", 400)
	wantHeader(t, b.call("HEAD", "/api/v1/senders/tx/listen", "", 200), "Content-Type", "audio/wav")

	server := httptest.NewServer(b.Handler())
	defer server.Close()
	var bodies []io.Reader
	for range maxListeners {
		response, err := http.Get(server.URL + "/api/v1/senders/tx/listen?channels=2")
		if err != nil || response.StatusCode != http.StatusOK {
			t.Fatal(response, err)
		}
		defer response.Body.Close()
		bodies = append(bodies, response.Body)
	}
	b.call("GET", "/api/v1/senders/tx/listen", "", 503)

	// The tone has 48 samples to a cycle, and peaks at -18 dBFS.
	wav := make([]byte, 100+3*96)
	if _, err := io.ReadFull(bodies[0], wav); err != nil {
		t.Fatal(err)
	}
	if channels, rate := binary.LittleEndian.Uint16(wav[22:]), binary.LittleEndian.Uint32(wav[24:]); channels != 1 || rate != 48000 {
		t.Errorf("the header says %d channels at %d Hz", channels, rate)
	}
	var peak int32
	for sample := range slices.Chunk(wav[bytes.Index(wav, []byte("data"))+8:][:3*48], 3) {
		peak = max(peak, int32(binary.LittleEndian.Uint32(append([]byte{0}, sample...)))>>8)
	}
	if peak < 1_050_000 || peak > 1_060_000 {
		t.Errorf("the peak is %d", peak)
	}

	if err := b.Shutdown(context.Background()); err != nil {
		t.Fatal(err)
	}
	for _, body := range bodies {
		if _, err := io.Copy(io.Discard, body); err != nil {
			t.Errorf("at the shutdown: %v", err)
		}
	}
}
