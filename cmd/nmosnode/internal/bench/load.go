//go:build linux

package main

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/pattern"
	"github.com/nmosnode/nmosnode/transport/fec"
)

// The ports. Each leg has its columns at +2 and its rows at +4.
const (
	inputPort  = 6000
	outputPort = 7000
)

var legPorts = [2]int{5000, 5010}

// The load and the sinks sleep in raw calls, so each needs a Go processor of its own.
func init() { runtime.GOMAXPROCS(runtime.NumCPU() + 4) }

// filler gives each packet's body: a window that moves with its number.
var filler = func() []byte {
	b := make([]byte, packetSize+251)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b)
	return b
}()

// fill completes packet i as part of a sound transport stream, so that the node's checks do all their work.
func fill(p []byte, i int) {
	copy(p[sentAt+8:], filler[i%251:][sentAt+8:packetSize])
	pattern.Frame(p[12:], uint64(i))
}

// offer calls send for count packets, evenly at rate, and flush after each wake-up.
func offer(rate, count int, send func(p []byte), flush func()) {
	p := make([]byte, packetSize)
	p[0], p[1] = 0x80, 33
	began := time.Now()
	for i := 0; i < count; {
		due := min(count, i+batchSize, int(time.Since(began).Seconds()*float64(rate))+1)
		for now := wallClock(); i < due; i++ {
			binary.BigEndian.PutUint16(p[2:], uint16(i))
			binary.BigEndian.PutUint32(p[4:], uint32(int64(i)*90000/int64(rate)))
			binary.BigEndian.PutUint64(p[numberAt:], uint64(i))
			binary.BigEndian.PutUint64(p[sentAt:], uint64(now))
			fill(p, i)
			send(p)
		}
		flush()
		if wait := time.Duration(i)*time.Second/time.Duration(rate) - time.Since(began); wait > 0 {
			nap(max(wait, 40*time.Microsecond))
		}
	}
}

// offerInput offers a clean stream to the input port.
func offerInput(rate, count int) {
	o := newOutlet(inputPort, packetSize)
	defer o.close()
	offer(rate, count, o.add, o.flush)
}

// offerLegs offers two legs with 10 x 10 2D FEC. Each loses 1 % of all its packets, and both lose
// the same 0.2 % of the media. It returns how many media packets neither leg delivered.
func offerLegs(rate, count int) (lostOnBoth int) {
	var outlets [2][3]*outlet
	for leg, port := range legPorts {
		for flow := range outlets[leg] {
			outlets[leg][flow] = newOutlet(port+2*flow, paritySize)
			defer outlets[leg][flow].close()
		}
	}
	random := rand.New(rand.NewPCG(2022, 7))
	parity := func(dim fec.Dimension, p []byte) {
		for leg := range outlets {
			if random.IntN(100) != 0 {
				outlets[leg][1+dim].add(p)
			}
		}
	}
	flush := func() {
		for flow := range 3 {
			outlets[0][flow].flush()
			outlets[1][flow].flush()
		}
	}
	encoder := must(fec.NewEncoder(fec.ST20221, fec.Matrix{Columns: 10, Rows: 10, RowParity: true}))
	offer(rate, count, func(p []byte) {
		// GStreamer cannot repair the very start and end of a stream, so those are spared.
		spared := packetNumber(p) < 300 || packetNumber(p) >= count-300
		common, copies := random.IntN(500) == 0, 0
		for leg := range outlets {
			if spared || random.IntN(100) != 0 && !common {
				outlets[leg][0].add(p)
				copies++
			}
		}
		if copies == 0 {
			lostOnBoth++
		}
		encoder.Push(p, parity)
	}, flush)
	return lostOnBoth
}

// sink reads ports every millisecond until it is closed.
type sink struct {
	stop atomic.Bool
	wg   sync.WaitGroup
}

type sinkMode int

const (
	plain   sinkMode = iota
	stamped          // with the kernel's arrival times
	// offloaded takes GSO runs whole, as a network card would, and so spares the sender their
	// segmentation. The ports after the first two carry parity.
	offloaded
	// roaming may read on any CPU, the subject's too, where the load needs the whole of its own.
	roaming
)

// newSink calls take with each datagram, the index of its port, and its arrival if that is stamped.
func newSink(ports []int, mode sinkMode, take func(port int, p []byte, at time.Duration)) *sink {
	s, m := new(sink), newMessages(1500)
	if mode == offloaded {
		m = newMessages(1<<16 + 1600)
	}
	var fds []int
	for _, port := range ports {
		fd := listen(port)
		switch fds = append(fds, fd); mode {
		case stamped:
			check(unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_TIMESTAMPNS, 1))
		case offloaded:
			check(unix.SetsockoptInt(fd, unix.IPPROTO_UDP, unix.UDP_GRO, 1))
		}
	}
	receive := m.receive
	if mode == stamped {
		receive = m.receiveStamped
	}
	s.wg.Go(func() {
		if mode == roaming {
			var all unix.CPUSet
			all.Fill()
			confine(all)
		}
		for busy := false; busy || !s.stop.Load(); {
			busy = false
			for port, fd := range fds {
				n, size := receive(fd), m.size
				if mode == offloaded {
					size = [...]int{packetSize, paritySize}[min(port/2, 1)]
				}
				for i := range n {
					for p := range slices.Chunk(m.buffer(i)[:m.msgs[i].len], size) {
						take(port, p, m.stamp(i))
					}
				}
				busy = busy || n == batchSize
			}
			if !busy {
				nap(time.Millisecond)
			}
		}
		for _, fd := range fds {
			_ = unix.Close(fd)
		}
	})
	return s
}

func (s *sink) close() {
	s.stop.Store(true)
	s.wg.Wait()
}

// tally counts the test packets that arrive intact and in order.
type tally struct {
	good, bad, next int
	want            [packetSize]byte
}

func (t *tally) add(p []byte) {
	if len(p) != packetSize || packetNumber(p) < t.next {
		t.bad++
		return
	}
	if fill(t.want[:], packetNumber(p)); !bytes.Equal(p[sentAt+8:], t.want[sentAt+8:]) {
		t.bad++
		return
	}
	t.good, t.next = t.good+1, packetNumber(p)+1
}
