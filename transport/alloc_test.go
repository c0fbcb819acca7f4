package transport

import (
	"fmt"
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
	r := must(e.NewReceiver(ReceiverConfig{Output: out, MaxSkew: 3 * time.Second}))
	activate(r.Prepare(rp))
	activate(s.Prepare(sp))
	return r
}

func eachSocketMode(t *testing.T, test func(*testing.T, *Engine)) {
	for _, mode := range []SocketMode{SocketsOffload, SocketsBatch, SocketsPlain} {
		// As in a node, the links are followed by their events. Polling them would allocate.
		t.Run(fmt.Sprint("socket mode ", mode), func(t *testing.T) { test(t, startEngine(t, Options{Sockets: mode, LinksChanged: func() {}})) })
	}
}

func listenOnLoopback(t *testing.T) *net.UDPConn {
	conn := must(net.ListenUDP("udp4", net.UDPAddrFromAddrPort(netip.AddrPortFrom(loopback.Addr, 0))))
	t.Cleanup(func() { conn.Close() })
	return conn
}

// TestNoAllocationPerPacket passes a stream through every network input and output in turn.
// A backlog may allocate, so each burst waits for the one before, and a busy machine builds none.
func TestNoAllocationPerPacket(t *testing.T) {
	eachSocketMode(t, func(t *testing.T, e *Engine) {
		conn, source, viaRTP := listenOnLoopback(t), rtpSender(e), rtpSender(e)
		first := protect(e, source, Output{Kind: OutputRTP, Addr: viaRTP.cfg.Input.Addr})
		second := protect(e, viaRTP, Output{Kind: OutputUDP, Addr: unusedAddr()})
		relay := must(e.NewSender(SenderConfig{Input: Input{Kind: InputReceiver, Receiver: second}}))
		activate(relay.Prepare(sendTo(conn.LocalAddr().(*net.UDPAddr).AddrPort())))

		const burst = 40
		p, buf, sent := numbered(0, 1200), make([]byte, 1500), 0
		wantFewAllocations(t, func() uint64 { return min(first.Stats().Packets, relay.Stats().Packets) }, func() {
			for range allocationRun / burst {
				for range burst {
					p.SetHeader(96, false, uint16(sent), uint32(sent*90), 0x1234)
					must(conn.WriteToUDPAddrPort(p, source.cfg.Input.Addr))
					sent++
				}
				_ = conn.SetReadDeadline(time.Now().Add(30 * time.Second))
				for range burst {
					if _, err := conn.Read(buf); err != nil {
						t.Fatalf("of %d packets, some did not come back: %v", sent, err)
					}
				}
			}
		})
	})
}

func TestNoAllocationPerPacketOfBars(t *testing.T) {
	eachSocketMode(t, func(t *testing.T, e *Engine) {
		bars := must(e.NewSender(SenderConfig{Input: Input{Kind: InputBars, Video: Video{Width: 480, Height: 270, RateNum: 40, RateDen: 1}}}))
		params := sendTo(unusedAddr(), unusedAddr())
		for i := range params.Legs {
			leg := &params.Legs[i]
			leg.Columns, leg.Rows, leg.Column.Destination, leg.Row.Destination = 10, 10, unusedAddr(), unusedAddr()
		}
		activate(bars.Prepare(params))
		wantFewAllocations(t, func() uint64 { return bars.Stats().Legs[1].Packets }, nil)
	})
}

func TestNoAllocationPerTSPacket(t *testing.T) {
	e := startEngine(t, Options{})
	s := must(e.NewSender(SenderConfig{Input: Input{Kind: InputUDP, Addr: unusedAddr()}}))
	r := protect(e, s, Output{Kind: OutputFile, Path: t.TempDir() + "/out.ts"})
	source := listenOnLoopback(t)
	datagram := make(rtp.Packet, 7*188)
	for i := 0; i < len(datagram); i += 188 {
		datagram[i] = 0x47
	}
	wantFewAllocations(t, func() uint64 { return r.Stats().Packets }, func() {
		for range 150 {
			time.Sleep(5 * time.Millisecond)
			for range 50 {
				_, _ = source.WriteToUDPAddrPort(datagram, s.cfg.Input.Addr)
			}
		}
	})
}

const allocationRun = 5000

// wantFewAllocations waits for a run of allocationRun packets in which the whole process allocates
// less than once in a hundred; asking for the count does so a few times. Buffers grow until they
// have met the largest backlog, so earlier runs may allocate more. feed sends more packets, or is
// nil for a sender that makes its own. The test must not be parallel, so that nothing else runs.
func wantFewAllocations(t *testing.T, packets func() uint64, feed func()) {
	t.Helper()
	if info, ok := debug.ReadBuildInfo(); ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		t.Skip("counted only without the race detector, which slows the loops until their backlogs grow")
	}
	if testing.Short() {
		t.Skip("too slow for -short")
	}
	if feed == nil {
		feed = func() { time.Sleep(750 * time.Millisecond) }
	}
	var before, after runtime.MemStats
	var count uint64
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); {
		first := packets()
		runtime.ReadMemStats(&before)
		for count = 0; count < allocationRun && time.Now().Before(deadline); count = packets() - first {
			feed()
			runtime.ReadMemStats(&after)
		}
		if count >= allocationRun && after.Mallocs-before.Mallocs < count/100 {
			return
		}
	}
	t.Errorf("%d allocations for %d packets", after.Mallocs-before.Mallocs, count)
}
