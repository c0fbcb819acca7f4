//go:build linux

package integration

import (
	"encoding/binary"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"path"
	"path/filepath"
	"sync"
	"testing"

	"github.com/pion/rtcp"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/e2e"
	"github.com/nmosnode/nmosnode/node"
)

func TestFaultSIGTERM(t *testing.T) {
	t.Parallel()
	var heartbeats, deleted sync.Map // by id
	registry := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		switch id := path.Base(r.URL.Path); {
		case r.Method == http.MethodDelete:
			deleted.Store(id, true)
			w.WriteHeader(http.StatusNoContent)
		case id == "resource":
			w.WriteHeader(http.StatusCreated)
		default:
			heartbeats.Store(id, true)
			fmt.Fprint(w, `{"health":"1"}`)
		}
	}))
	defer registry.Close()

	h, recording := e2e.Local(t), filepath.Join(t.TempDir(), "out.wav")
	port := h.FreePort()
	reports := e2e.Collect(t, h.UDP(netip.AddrPortFrom(e2e.Loopback, port+1)))
	// With a long delay, the receiver still holds the whole stream when it is told to stop.
	n := h.Node(fmt.Sprintf(`
registry: %s
discovery: {advertise: false, heartbeat_interval: 1s}
senders: [{label: reporting, input: tone, legs: 1}, {label: recorded, input: tone}]
receivers: [{label: recorder, format: audio, output: "file:%s", delay: 10s}]`, registry.URL, recording))
	reporting, recorder := n.Sender("reporting"), n.Receiver("recorder")
	reporting.Enable(fmt.Sprintf(`{"destination_ip":"127.0.0.1","destination_port":%d,"source_port":%d,"rtcp_enabled":true}`, port, h.FreePort()))
	connectOnLoopback(n.Sender("recorded"), recorder)
	var self node.NodeStatus
	n.Get("/api/v1/status", &self)
	e2e.Eventually(t, "a heartbeat", func() bool { _, ok := heartbeats.Load(self.ID); return ok })
	reports.Wait(1)
	ssrc := senderStatusOf(reporting).SSRC
	received := awaitReceiver(t, recorder, "audio", func(s node.ReceiverStatus) bool { return s.Legs[0].Packets > 200 }).Legs[0].Packets

	if code := n.Stop(); code != 0 {
		t.Errorf("exit code %d", code)
	}
	if _, ok := deleted.Load(self.ID); !ok {
		t.Error("the node is still registered")
	}
	e2e.Eventually(t, "a BYE", func() bool {
		all := reports.Datagrams()
		packets, _ := rtcp.Unmarshal(all[len(all)-1].Data)
		for _, p := range packets {
			if bye, ok := p.(*rtcp.Goodbye); ok && len(bye.Sources) == 1 && bye.Sources[0] == ssrc {
				return true
			}
		}
		return false
	})
	wav := e2e.ReadFile(t, recording)
	if len(wav) < 44+288*int(received) || int(binary.LittleEndian.Uint32(wav[4:])) != len(wav)-8 || int(binary.LittleEndian.Uint32(wav[40:])) != len(wav)-44 {
		t.Errorf("%d packets were received, and the file has %d bytes and the header %q", received, len(wav), wav[:min(44, len(wav))])
	}
}
