package transport

import (
	"net/netip"
	"time"

	"github.com/nmosnode/nmosnode/transport/fec"
	"github.com/nmosnode/nmosnode/transport/internal/essence"
	"github.com/nmosnode/nmosnode/transport/internal/loop"
	"github.com/nmosnode/nmosnode/transport/internal/rtp"
	"github.com/nmosnode/nmosnode/transport/internal/udp"
)

// socketInput is the part that network inputs share.
type socketInput struct{ socket *udp.Socket }

// listen opens the socket. An untimed one does without the kernel's arrival times.
func (in *socketInput) listen(s *Sender, untimed bool, h udp.Handler) (err error) {
	spec := udp.Spec{Addr: s.cfg.Input.Addr, Receive: true, Untimed: untimed}
	if ip := spec.Addr.Addr(); ip.IsMulticast() || ip.IsLinkLocalUnicast() {
		spec.Interface = s.cfg.Input.Interface.Name
	}
	if from := s.cfg.Input.From; from.IsValid() {
		if h = onlyFrom(from, h); spec.Addr.Addr().IsMulticast() {
			spec.Source = from
		}
	}
	if in.socket, err = s.engine.sockets.Open(s.worker.Worker, spec); err == nil {
		s.worker.Do(func() { in.socket.Listen(h) })
	}
	return err
}

// onlyFrom passes on the datagrams of one host. The kernel filters only a group, and not on every system.
func onlyFrom(host netip.Addr, h udp.Handler) udp.Handler {
	return func(datagrams []udp.Datagram) {
		start := 0
		for i := range len(datagrams) + 1 {
			if i < len(datagrams) && datagrams[i].From.Addr() == host {
				continue
			}
			if start < i {
				h(datagrams[start:i])
			}
			start = i + 1
		}
	}
}

func (in *socketInput) enable(bool) func() { return nil }
func (in *socketInput) stop()              { in.socket.Stop() }
func (in *socketInput) close()             { in.socket.Close() }

func (in *socketInput) report(stats *InputStats) {
	stats.Overruns = in.socket.Overruns()
	if !stats.Flowing {
		stats.Error = errorText(in.socket.Failure())
	}
}

// newRTPInput forwards the RTP that arrives on a socket.
func newRTPInput(s *Sender) (input, error) {
	in, f := new(socketInput), newForwarder(s)
	return in, in.listen(s, true, func(datagrams []udp.Datagram) {
		for i := range datagrams {
			f.forwardIfValid(datagrams[i].From.Addr(), datagrams[i].Data)
		}
		s.flush()
	})
}

// tsMaxWait is how long TS packets wait for enough others to fill an RTP packet.
const tsMaxWait = 20 * time.Millisecond

// tsInput takes a bare transport stream from a socket.
type tsInput struct {
	socketInput
	tsFeed
	timer *loop.Timer
}

// tsFeed packs a bare transport stream into RTP (RFC 2250).
type tsFeed struct {
	sender  *Sender
	packer  essence.TSPacker
	emit    func(payload []byte)
	arrival time.Duration // of the latest datagram
	waiting time.Duration // since when the packer has held packets back
}

// safePayload is the largest payload whose parity fits the MTU on any leg.
func (s *Sender) safePayload() int {
	return s.cfg.MTU - rtp.LowerHeaders(true) - fec.Overhead - s.srtpOverhead(true) - rtp.HeaderSize
}

// maxPayload is the largest payload that fits the MTU on IPv4 without parity.
func (s *Sender) maxPayload() int {
	return s.cfg.MTU - rtp.LowerHeaders(false) - s.srtpOverhead(false) - rtp.HeaderSize
}

func newTSInput(s *Sender) (input, error) {
	in := new(tsInput)
	in.init(s)
	in.timer = s.worker.NewTimer(in.flush)
	return in, in.listen(s, false, in.take)
}

func (in *tsInput) take(datagrams []udp.Datagram) {
	s := in.sender
	for i := range datagrams {
		if !in.push(datagrams[i].At, datagrams[i].Data) {
			s.noteMalformed(datagrams[i].From.Addr(), datagrams[i].Data)
		}
	}
	s.flush()
	if in.packer.Pending() {
		in.timer.SetBy(in.waiting + tsMaxWait)
	}
}

func (in *tsFeed) init(s *Sender) {
	in.sender, in.packer.MaxPayload, in.emit = s, s.safePayload(), in.send
}

// push reports whether a datagram is part of the stream.
func (in *tsFeed) push(arrival time.Duration, datagram []byte) bool {
	if in.arrival = arrival; !in.packer.Pending() {
		in.waiting = arrival
	}
	return in.packer.Push(datagram, in.emit)
}

func (in *tsFeed) send(payload []byte) {
	s := in.sender
	in.waiting = in.arrival
	s.noteInput(len(payload))
	if s.enabled {
		p := s.reserve(rtp.HeaderSize + len(payload))
		copy(p[rtp.HeaderSize:], payload)
		s.pushPayload(p, len(payload), ticks(s.tai()+in.arrival-s.worker.Now(), s.cfg.ClockRate), false)
	}
}

func (in *tsInput) flush() {
	if due := in.waiting + tsMaxWait; due > in.socket.ReadUntil() {
		in.timer.Set(due)
		return
	}
	in.packer.Flush(in.emit)
	in.sender.flush()
}

func (in *tsInput) stop() {
	in.socket.Stop()
	in.timer.Stop()
	in.packer.Flush(in.emit)
}
