package api

import (
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/nmosnode/nmosnode/node"
)

func TestOutputSDP(t *testing.T) {
	port := freeUDPPort(t, 32100)
	output := fmt.Sprint("rtp://127.0.0.1:", port) // Nothing is sent there, since no stream arrives.
	receiver := func(label, output string, splice bool) node.ReceiverConfig {
		return node.ReceiverConfig{EndpointConfig: node.EndpointConfig{Label: label, Format: node.FormatAudio, Legs: 1}, Output: output, Splice: splice}
	}
	n, err := node.New(t.Context(), node.Config{Registry: "off", Workers: 1, Receivers: []node.ReceiverConfig{
		receiver("plain", output, false), receiver("spliced", output, true), receiver("none", "discard", true),
	}}, node.Options{})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = n.Close() })
	b := &bench{Server: NewServer(n, Options{}), t: t}
	get := func(label string, code int, want string) {
		t.Helper()
		w := b.call("GET", "/api/v1/receivers/"+label+"/output.sdp", "", code)
		if !strings.HasSuffix(w.Body.String(), want) && (code == 200 || !strings.Contains(w.Body.String(), want)) ||
			code == 200 && w.Header().Get("Content-Type") != "application/sdp" {
			t.Errorf("%s: %v\n%s\nwant %s", label, w.Header(), w.Body, want)
		}
	}
	get("plain", 404, "not known yet")
	get("nobody", 404, "no receiver has")

	input := freeUDPPort(t, 32150)
	for _, step := range []struct {
		enable                 bool
		rtpmap                 string
		payloadType, splicedAs int
	}{
		{false, "L24/48000/2", 96, 96}, {true, "L24/48000/2", 97, 97}, {true, "L24/48000/2", 98, 97}, {false, "L24/48000/2", 99, 97},
		{false, "L16/48000/2", 100, 100}, {true, "L16/48000/2", 101, 101},
	} {
		file := fmt.Sprintf("v=0\no=- 1 1 IN IP4 127.0.0.1\ns=x\nt=0 0\nm=audio %d RTP/AVP %d\nc=IN IP4 127.0.0.1\na=rtpmap:%[2]d %s\na=ptime:1\na=mediaclk:direct=0\n",
			input, step.payloadType, step.rtpmap)
		for _, e := range n.Endpoints(node.Receiver) {
			b.call("PATCH", v11+"/single/receivers/"+e.ID()+"/staged", fmt.Sprintf(
				`{"master_enable":%v,"activation":{"mode":"activate_immediate"},"transport_file":{"type":"application/sdp","data":%s}}`, step.enable, strconv.Quote(file)), 200)
		}
		for label, payloadType := range map[string]int{"plain": step.payloadType, "spliced": step.splicedAs} {
			get(label, 200, fmt.Sprintf("m=audio %d RTP/AVP %d\r\nc=IN IP4 127.0.0.1\r\na=rtpmap:%[2]d %s\r\na=ptime:1\r\n", port, payloadType, step.rtpmap))
		}
		get("none", 404, "only an rtp:// output")
	}
}
