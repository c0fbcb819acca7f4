package transport

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/nmosnode/nmosnode/transport/fec"
	"github.com/nmosnode/nmosnode/transport/internal/inspect"
	"github.com/nmosnode/nmosnode/transport/internal/loop"
	"github.com/nmosnode/nmosnode/transport/internal/rtp"
	"github.com/nmosnode/nmosnode/transport/internal/srtp"
	"github.com/nmosnode/nmosnode/transport/internal/udp"
)

const (
	defaultMTU   = 1500
	defaultBurst = 16
	// maxBatch bounds the packets that gather before they are sent.
	maxBatch = 64
	// inputTimeout is the silence, beyond a slow stream's own interval, after which an input counts as stopped.
	inputTimeout = 500 * time.Millisecond
)

// Sender transmits an input on one or two legs. It is safe for concurrent use.
type Sender struct {
	endpoint
	givenAlarm
	cfg       SenderConfig
	input     input
	inputType inputType
	retimed   *retimedInput // nil unless the input is
	// largest is the size of the input's largest RTP packet, for Check.
	largest atomic.Int32

	// On the loop.
	legs           [2]senderLeg
	sent           [2]legCounters
	parityEncoders []*parityEncoder
	enabled        bool
	started        bool // the input has been told that media is wanted
	maxPacket      int  // the largest that fits the MTU on every leg, parity included
	sizes          packetSizes
	ssrc           uint32
	seq            uint32 // of the next packet, extended
	batch          *udp.Batch
	gso            udp.GSOGate
	parityTimer    *loop.Timer // flushes parity when the input pauses
	lastInput      time.Duration
	stats          SenderStats
	stream         inspection
	strays         inspect.Strays // of the input
	rtcp           senderRTCP
	sealer         *srtp.Sealer // nil without a key
}

func (c *SenderConfig) setDefaults() {
	c.MTU, c.Burst = cmp.Or(c.MTU, defaultMTU), cmp.Or(c.Burst, defaultBurst)
	c.TTL, c.ClockRate = cmp.Or(c.TTL, defaultTTL), cmp.Or(c.ClockRate, rtp.VideoClockRate)
	c.FECFormat = cmp.Or(c.FECFormat, fec.ST20221)
}

// NewSender returns a disabled Sender. It opens a network input at once, so that its health is known.
func (e *Engine) NewSender(cfg SenderConfig) (*Sender, error) {
	cfg.setDefaults()
	var w *worker
	if r := cfg.Input.Receiver; r != nil {
		w = r.worker // a relay hands packets over with no queue
	}
	w, err := e.place(w)
	if err != nil {
		return nil, err
	}
	defer e.opening.Done()
	inputType, ok := typeOf(cfg.Input)
	if !ok {
		return nil, fmt.Errorf("input: unknown kind %d", cfg.Input.Kind)
	}
	s := &Sender{cfg: cfg, inputType: inputType, ssrc: cfg.SSRC, seq: rand.Uint32N(1 << 15)}
	s.endpoint = endpoint{engine: e, worker: w, weight: inputType.weight, kind: "sender", name: cfg.Name, shutDown: s.shutDown}
	s.parityTimer = w.NewTimer(s.flushParity)
	s.stream.describe(cfg.Description)
	if err := s.initSRTP(); err != nil {
		return nil, err
	}
	if err := s.rtcp.init(s); err != nil {
		return nil, err
	}
	if s.input, err = inputType.open(s); err != nil {
		return nil, fmt.Errorf("input: %w", err)
	}
	e.register(&s.endpoint)
	e.senders.enter(s, &s.legs)
	return s, nil
}

// Close stops the sender and closes its input. A second call does nothing.
func (s *Sender) Close() error { return s.close() }

func (s *Sender) shutDown() error {
	s.finish(func() {
		s.input.stop()
		s.rtcp.replaced = s.engine.senders.hasReplacement(s)
		s.setLegs([2]senderLeg{})
		s.parityTimer.Stop()
	})
	s.engine.senders.remove(s)
	s.input.close()
	return nil
}

// Stats returns the sender's counters and state.
func (s *Sender) Stats() (stats SenderStats) {
	s.worker.Do(func() {
		stats = s.stats
		stats.Enabled, stats.SSRC = s.enabled, s.ssrc
		stats.Input.Flowing, stats.Input.Stray = s.inputFlowing(), s.strays.Stray(s.worker.Now())
		if s.enabled {
			stats.Stream, stats.TS = s.stream.report(s.worker.Now(), s.tai())
		}
		if !s.closed {
			s.input.report(&stats.Input)
		}
		sending := stats.Input.Flowing
		if r := stats.Input.Retime; r != nil { // The input's timestamps are not the ones sent.
			sending, stats.Stream.Timed, stats.Stream.Lag = sending && r.Playing, false, 0
		}
		for i := range s.legs {
			on, media, parity := s.legs[i].Enabled, &s.sent[i].media, &s.sent[i].parity
			stats.Legs[i] = SenderLegStats{
				SenderLeg: s.stats.Legs[i].SenderLeg,
				Enabled:   on, Up: on && media.Err == nil && sending,
				Packets: media.Packets, Bytes: media.Bytes, FECPackets: parity[0].Packets + parity[1].Packets,
				Dropped: media.Dropped + parity[0].Dropped + parity[1].Dropped,
				Error:   errorText(media.Err), RTCP: s.rtcp.stats(i), Largest: s.largestOn(i),
			}
		}
	})
	return stats
}

// noteInput counts what the input delivered, whether or not it is sent.
func (s *Sender) noteInput(size int) {
	s.stats.Input.Packets++
	s.stats.Input.Bytes += uint64(size)
	s.lastInput = s.worker.Now()
}

func (s *Sender) inputFlowing() bool {
	return s.stats.Input.Packets > 0 && s.worker.Now()-s.lastInput < inputTimeout+s.cfg.Input.Retime+s.stream.inspector.Interval()
}

// noteMalformed counts a datagram that is not what the input carries.
func (s *Sender) noteMalformed(from netip.Addr, datagram []byte) {
	s.stats.Input.Malformed++
	s.strays.Datagram(s.worker.Now(), from, datagram)
}

// reserve returns room for a packet of up to size bytes, to be built in place and given to push.
func (s *Sender) reserve(size int) rtp.Packet {
	if s.batch == nil {
		s.batch = s.worker.GetBatch()
	}
	return s.batch.Reserve(size)
}

// pushPayload sends the size bytes that follow the header's room in p as the next packet.
func (s *Sender) pushPayload(p rtp.Packet, size int, timestamp uint32, marker bool) {
	p.SetHeader(s.cfg.PayloadType, marker, uint16(s.seq), timestamp, s.ssrc)
	s.seq++
	s.stream.packet(s.worker.Now(), p[:rtp.HeaderSize+size])
	s.push(rtp.HeaderSize + size)
}

// push takes the packet just built. It leaves at the next flush, which the input must call.
func (s *Sender) push(size int) {
	p := rtp.Packet(s.batch.Add(size))
	s.stats.Packets++
	s.stats.Bytes += uint64(size)
	s.rtcp.note(p)
	s.sizes.now = max(s.sizes.now, size)
	if size > s.maxPacket {
		s.stats.Input.Oversize++
	}
	for _, pr := range s.parityEncoders {
		pr.encoder.Push(p, pr.collect)
	}
	if s.batch.Len() >= maxBatch {
		s.flush()
	}
}

// flush sends the packets pushed, and then the parity that fell due with them.
func (s *Sender) flush() {
	if s.batch == nil {
		return
	}
	if s.sealer != nil {
		s.batch = s.seal(s.batch, false)
	}
	gso := s.gso.Open(s.worker.Now(), s.batch.Len())
	for i := range s.legs {
		if leg := &s.legs[i]; leg.media != nil && s.batch.Len() > 0 {
			leg.media.Send(s.batch, leg.RTP.Destination, gso, &s.sent[i].media)
		}
	}
	s.worker.PutBatch(s.batch)
	s.batch = nil
	if len(s.parityEncoders) > 0 {
		s.sendParity(gso)
		s.parityTimer.SetBy(s.worker.Now() + parityPause)
	}
}
