package transport

import (
	"net"
	"net/netip"
	"runtime"
	"runtime/debug"
	"slices"
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

// protect connects s to a new receiver over two legs with 2D FEC.
func protect(e *Engine, s *Sender, out Output) *Receiver {
	var sp SenderParams
	var rp ReceiverParams
	for range 2 {
		leg := ReceiverLeg{Enabled: true, Interface: loopback, RTP: unusedAddr(), Column: unusedAddr(), Row: unusedAddr()}
		rp.Legs = append(rp.Legs, leg)
		sp.Legs = append(sp.Legs, SenderLeg{
			Enabled: true, Interface: loopback, Columns: 10, Rows: 10,
			RTP: Flow{Destination: leg.RTP}, Column: Flow{Destination: leg.Column}, Row: Flow{Destination: leg.Row},
		})
	}
	r := must(e.NewReceiver(ReceiverConfig{Output: out}))
	activate(r.Prepare(rp))
	activate(s.Prepare(sp))
	return r
}

// TestNoAllocationPerPacket passes bars through every network input and output in turn.
func TestNoAllocationPerPacket(t *testing.T) {
	for _, mode := range []SocketMode{SocketsOffload, SocketsBatch, SocketsPlain} {
		t.Log("socket mode", mode)
		e := startEngine(t, Options{Sockets: mode})
		bars := must(e.NewSender(SenderConfig{Input: Input{Kind: InputBars, Video: Video{Width: 480, Height: 270, RateNum: 40, RateDen: 1}}}))
		viaRTP := rtpSender(e)
		first := protect(e, bars, Output{Kind: OutputRTP, Addr: viaRTP.cfg.Input.Addr})
		second := protect(e, viaRTP, Output{Kind: OutputUDP, Addr: unusedAddr()})
		relay := must(e.NewSender(SenderConfig{Input: Input{Kind: InputReceiver, Receiver: second}}))
		activate(relay.Prepare(sendTo(unusedAddr())))
		wantFewAllocations(t, func() uint64 { return min(first.Stats().Packets, relay.Stats().Packets) }, nil)
		if err := e.Close(); err != nil {
			t.Fatal(err)
		}
	}
}

func TestNoAllocationPerTSPacket(t *testing.T) {
	e := startEngine(t, Options{})
	s := must(e.NewSender(SenderConfig{Input: Input{Kind: InputUDP, Addr: unusedAddr()}}))
	r := protect(e, s, Output{Kind: OutputFile, Path: t.TempDir() + "/out.ts"})
	source := must(net.ListenUDP("udp4", net.UDPAddrFromAddrPort(netip.AddrPortFrom(loopback.Addr, 0))))
	defer source.Close()
	datagram := make(rtp.Packet, 7*188)
	for i := 0; i < len(datagram); i += 188 {
		datagram[i] = 0x47
	}
	wantFewAllocations(t, func() uint64 { return r.Stats().Packets }, func() {
		for range 50 {
			_, _ = source.WriteToUDPAddrPort(datagram, s.cfg.Input.Addr)
		}
	})
}

// wantFewAllocations waits for a run of 5,000 packets in which the whole process allocates less
// than once in a hundred; asking for the count does so a few times. Buffers grow until they
// have met the largest backlog, so earlier runs may allocate more.
func wantFewAllocations(t *testing.T, packets func() uint64, feed func()) {
	t.Helper()
	if info, ok := debug.ReadBuildInfo(); ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		t.Skip("counted only without the race detector, which slows the loops until their backlogs grow")
	}
	const run = 5000
	var before, after runtime.MemStats
	var count uint64
	for deadline := time.Now().Add(30 * time.Second); time.Now().Before(deadline); {
		first := packets()
		runtime.ReadMemStats(&before)
		for range 150 {
			if time.Sleep(5 * time.Millisecond); feed != nil {
				feed()
			}
		}
		runtime.ReadMemStats(&after)
		if count = packets() - first; count >= run && after.Mallocs-before.Mallocs < count/100 {
			return
		}
	}
	t.Errorf("%d allocations for %d packets", after.Mallocs-before.Mallocs, count)
}
