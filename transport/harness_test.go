package transport

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var loopback = Interface{Addr: netip.MustParseAddr("127.0.0.1")}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func startEngine(t testing.TB, opts Options) *Engine {
	e := must(NewEngine(opts))
	t.Cleanup(func() {
		if err := e.Close(); err != nil {
			t.Error(err)
		}
	})
	return e
}

func activate(c *Change, err error) {
	Commit(must(c, err))
	c.Release()
}

// unusedAddr returns a free loopback port below those that the system hands out, and apart from other packages'.
func unusedAddr() netip.AddrPort {
	for {
		addr := netip.AddrPortFrom(loopback.Addr, uint16(26000+rand.IntN(6000)))
		if _, taken := handedOut.LoadOrStore(addr, true); taken {
			continue
		}
		if c, err := net.ListenUDP("udp4", net.UDPAddrFromAddrPort(addr)); err == nil {
			c.Close()
			return addr
		}
	}
}

var handedOut sync.Map

// tap is a socket of the test's own that keeps what it gets.
type tap struct {
	*net.UDPConn
	addr netip.AddrPort
	mu   sync.Mutex
	got  [][]byte
}

func newTap(t testing.TB, pass func(tap *tap, datagram []byte)) *tap {
	tp := &tap{UDPConn: must(net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}))}
	tp.addr = tp.LocalAddr().(*net.UDPAddr).AddrPort()
	_ = tp.SetReadBuffer(4 << 20)
	var reader sync.WaitGroup
	reader.Go(func() {
		buf := make([]byte, 1<<16)
		for {
			n, err := tp.Read(buf)
			if err != nil {
				return
			}
			if pass != nil {
				pass(tp, buf[:n])
			}
			tp.mu.Lock()
			tp.got = append(tp.got, bytes.Clone(buf[:n]))
			tp.mu.Unlock()
		}
	})
	t.Cleanup(func() {
		tp.Close()
		reader.Wait()
	})
	return tp
}

func (tp *tap) send(data []byte, to netip.AddrPort) { _, _ = tp.WriteToUDPAddrPort(data, to) }

func (tp *tap) datagrams() [][]byte {
	tp.mu.Lock()
	defer tp.mu.Unlock()
	return tp.got
}

func (tp *tap) wait(t testing.TB, n int) [][]byte {
	t.Helper()
	until(t, "the datagrams to arrive", func() bool { return len(tp.datagrams()) >= n })
	return tp.datagrams()
}

// follow holds up the caller until the tap has passed on all the media that a sender's leg has sent.
// A receiver refuses parity that comes long before its media, as it would if the tap were kept waiting.
func (tp *tap) follow(s *Sender, leg int) {
	sent := int(s.Stats().Legs[leg].Packets)
	for deadline := time.Now().Add(30 * time.Second); len(tp.datagrams()) < sent && time.Now().Before(deadline); {
		time.Sleep(100 * time.Microsecond)
	}
}

func until(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(30 * time.Second); !done(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("timed out waiting for %s", what)
		}
	}
}

// numbered is packet i of a stream whose sequence soon wraps. Its payload starts with i.
func numbered(i, size int) rtp.Packet {
	p := make(rtp.Packet, rtp.HeaderSize+size)
	p.SetHeader(96, i%9 == 0, uint16(65400+i), uint32(i*90), 0x1234)
	for j := rtp.HeaderSize; j < len(p); j++ {
		p[j] = byte(i + j)
	}
	binary.BigEndian.PutUint32(p[rtp.HeaderSize:], uint32(i))
	return p
}

func numberOf(datagram []byte) int { return int(binary.BigEndian.Uint32(datagram[rtp.HeaderSize:])) }

// feed sends packets from..to-1 to a sender's input, never so far ahead that a default socket buffer would fill.
func feed(t testing.TB, s *Sender, from, to int, between func()) {
	source := newTap(t, nil)
	before := int(s.Stats().Input.Packets) - from
	for i := from; i < to; i++ {
		source.send(numbered(i, 100+i%50), s.cfg.Input.Addr)
		if i%20 == 19 || i == to-1 {
			if between != nil {
				between()
			}
			until(t, "the input to be read", func() bool { return int(s.Stats().Input.Packets) > before+i })
		}
	}
}

func rtpSender(e *Engine) *Sender {
	return must(e.NewSender(SenderConfig{Input: Input{Kind: InputRTP, Addr: unusedAddr()}, PayloadType: 96, SSRC: 0x1234}))
}

func sendTo(addrs ...netip.AddrPort) (params SenderParams) {
	for _, addr := range addrs {
		params.Legs = append(params.Legs, SenderLeg{Enabled: true, Interface: loopback, RTP: Flow{Destination: addr}})
	}
	return params
}

func receiveAt(addrs ...netip.AddrPort) (params ReceiverParams) {
	for _, addr := range addrs {
		params.Legs = append(params.Legs, ReceiverLeg{Enabled: true, Interface: loopback, RTP: addr})
	}
	return params
}

// wantNumbered checks that out is exactly packets 0..n-1 of feed.
func wantNumbered(t testing.TB, out *tap, n int) {
	t.Helper()
	for i, got := range out.wait(t, n) {
		if !bytes.Equal(got, numbered(i, 100+i%50)) {
			t.Fatalf("output %d is packet %d, header %x", i, numberOf(got), got[:rtp.HeaderSize])
		}
	}
}
