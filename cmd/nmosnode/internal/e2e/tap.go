package e2e

import (
	"net/netip"
	"os"
	"os/exec"
	"sync"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
)

// Frame is a UDP datagram as it crossed a link.
type Frame struct {
	// At is the kernel's time, which a busy machine does not blur.
	At        time.Time
	From, To  netip.AddrPort
	TTL, DSCP uint8
	Payload   []byte
}

// Tap is tcpdump on a link.
type Tap struct {
	link   *Link
	mu     sync.Mutex
	frames []Frame
}

// Tap records the UDP on the link, in both directions and before any Drop.
func (l *Link) Tap() *Tap {
	t := l.host.t
	t.Helper()
	NeedTools(t, "tcpdump")
	r, w, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	defer w.Close()
	tap := &Tap{link: l}
	var reader sync.WaitGroup
	reader.Go(func() {
		defer r.Close()
		tap.read(r)
	})
	t.Cleanup(reader.Wait) // after tcpdump has gone
	cmd := exec.Command("tcpdump", "-n", "-i", l.Name, "-Z", "root", "-s", "1600", "-B", "16384", "--immediate-mode", "-U", "-w", "-", "udp")
	cmd.Stdout = w
	l.host.StartCmd(cmd).WaitOutput("listening on")
	return tap
}

func (tap *Tap) read(pipe *os.File) {
	capture, err := pcapgo.NewReader(pipe)
	for err == nil {
		var data []byte
		var info gopacket.CaptureInfo
		if data, info, err = capture.ReadPacketData(); err != nil {
			return
		}
		packet := gopacket.NewPacket(data, capture.LinkType(), gopacket.NoCopy)
		udp, ok := packet.TransportLayer().(*layers.UDP)
		if !ok {
			continue
		}
		from, to := packet.NetworkLayer().NetworkFlow().Endpoints()
		f := Frame{At: info.Timestamp, From: addrPort(from, udp.SrcPort), To: addrPort(to, udp.DstPort), Payload: udp.Payload}
		switch ip := packet.NetworkLayer().(type) {
		case *layers.IPv4:
			f.TTL, f.DSCP = ip.TTL, ip.TOS>>2
		case *layers.IPv6:
			f.TTL, f.DSCP = ip.HopLimit, ip.TrafficClass>>2
		}
		tap.mu.Lock()
		tap.frames = append(tap.frames, f)
		tap.mu.Unlock()
	}
}

func addrPort(ip gopacket.Endpoint, port layers.UDPPort) netip.AddrPort {
	addr, _ := netip.AddrFromSlice(ip.Raw())
	return netip.AddrPortFrom(addr, uint16(port))
}

// Frames returns all that have been recorded. Do not change them.
func (tap *Tap) Frames() []Frame {
	tap.mu.Lock()
	defer tap.mu.Unlock()
	return tap.frames[:len(tap.frames):len(tap.frames)]
}

// To returns those that went to an address.
func (tap *Tap) To(addr netip.AddrPort) []Frame {
	var frames []Frame
	for _, f := range tap.Frames() {
		if f.To == addr {
			frames = append(frames, f)
		}
	}
	return frames
}

// WaitTo waits until n in all have gone to an address, and returns at least that many.
func (tap *Tap) WaitTo(addr netip.AddrPort, n int) []Frame {
	t := tap.link.host.t
	t.Helper()
	Eventually(t, "packets to "+addr.String()+" on "+tap.link.Name, func() bool { return len(tap.To(addr)) >= n })
	return tap.To(addr)
}
