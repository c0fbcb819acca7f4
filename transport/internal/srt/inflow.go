package srt

import (
	"cmp"
	"math"
	"time"

	"github.com/datarhei/gosrt/circular"
	"github.com/datarhei/gosrt/congestion"
	"github.com/datarhei/gosrt/congestion/live"
	"github.com/datarhei/gosrt/packet"

	"github.com/nmosnode/nmosnode/transport/internal/mono"
)

// maxLeap is more packets than any stream loses before its peer times out.
const maxLeap = 1 << 20

// inflow receives a stream.
type inflow struct {
	*session
	buffer congestion.Receiver
	clock  peerClock
	// next is the packet that follows the last delivered. fresh is true before the first.
	next  circular.Number
	fresh bool
	// newest is the furthest packet that was decrypted, and key its key. keyless is
	// when a packet first came whose key had not, and zero once one has been decrypted.
	newest  circular.Number
	key     packet.PacketEncryption
	keyless time.Duration
	// nextTick is when the buffer is served again.
	nextTick time.Duration
	// acks holds the latest acknowledgements by their numbers, and confirmed is the furthest that the peer has heard.
	acks      [512]sentACK
	ackNumber uint32
	confirmed circular.Number
}

type sentACK struct {
	number uint32
	upTo   circular.Number
	at     time.Duration
}

func newInflow(s *session, first circular.Number) *inflow {
	f := &inflow{session: s, next: first, fresh: true, confirmed: first, newest: first.Dec()}
	f.buffer = live.NewReceiver(live.ReceiveConfig{
		InitialSequenceNumber: first, PeriodicNAKInterval: micros(s.timeout() / 2),
		OnSendACK: f.acknowledge, OnSendNAK: f.ask, OnDeliver: f.deliver,
	})
	return f
}

func (f *inflow) data(p packet.Packet) {
	h, now := p.Header(), f.agent.now
	switch {
	case h.MessageNumber == 0: // Parity of SRT's packet filter.
	case f.keys == nil && h.KeyBaseEncryptionFlag != packet.UnencryptedPacket || f.keys != nil && h.KeyBaseEncryptionFlag == packet.UnencryptedPacket:
		f.breakOff(explain(rejectedUnsecure))
	case h.PacketSequenceNumber.Distance(f.next) > maxLeap:
		f.breakOff("its packets are out of sequence")
	case f.keys != nil && !f.decrypt(p):
		if f.keyless = cmp.Or(f.keyless, now); now-f.keyless >= peerTimeout {
			f.breakOff("it has changed to a key that never came")
		}
	case f.buffer.Stats().PktBuf >= maxHeld: // It will be asked for again.
	default:
		if h.RetransmittedPacketFlag {
			f.agent.stats.Retransmitted++
		}
		h.PktTsbpdTime = micros(now + max(0, f.latency-f.clock.lateness(now, h.Timestamp)))
		f.buffer.Push(p)
		return
	}
	p.Decommission()
}

// decrypt reports false if the packet's key has not come. libsrt announces a key a few times, and then changes
// to it whether it was heard or not. The earlier key of that name would turn the stream into noise for hours.
func (f *inflow) decrypt(p packet.Packet) bool {
	if h := p.Header(); h.PacketSequenceNumber.Gt(f.newest) {
		if h.KeyBaseEncryptionFlag&(f.key|f.keys.unused) == 0 {
			return false
		}
		f.keys.unused &^= f.key | h.KeyBaseEncryptionFlag
		f.newest, f.key, f.keyless = h.PacketSequenceNumber, h.KeyBaseEncryptionFlag, 0
	}
	return f.keys.apply(p)
}

func (f *inflow) control(p packet.Packet) {
	switch h := p.Header(); {
	case h.ControlType == packet.CTRLTYPE_ACKACK:
		f.confirm(h.TypeSpecific)
	case h.ControlType == packet.CTRLTYPE_USER && h.SubType == packet.EXTTYPE_KMREQ && f.keys != nil && f.keys.update(p):
		reply := p.Clone()
		reply.Header().SubType = packet.EXTTYPE_KMRSP
		f.send(reply)
	}
}

func (f *inflow) advance() time.Duration {
	if f.buffer.Stats().PktBuf == 0 && f.confirmed.Equals(f.next) {
		return mono.Never
	}
	if now := f.agent.now; now >= f.nextTick {
		f.nextTick = now + tick
		f.buffer.Tick(micros(now))
	}
	return f.nextTick
}

// finish delivers all that is held, each packet for its time.
func (f *inflow) finish() { f.buffer.Tick(math.MaxInt64) }

func (f *inflow) acknowledge(upTo circular.Number, _ bool) {
	if upTo.Equals(f.confirmed) {
		return
	}
	f.ackNumber = f.ackNumber%math.MaxInt32 + 1
	f.acks[int(f.ackNumber)%len(f.acks)] = sentACK{f.ackNumber, upTo, f.agent.now}
	packets, bytes, capacity := f.buffer.PacketRate()
	p := control(packet.CTRLTYPE_ACK, &packet.CIFACK{
		LastACKPacketSequenceNumber: upTo, RTT: uint32(micros(f.roundTrip)), RTTVar: uint32(micros(f.variance)),
		AvailableBufferSize: maxHeld, PacketsReceivingRate: uint32(packets), ReceivingRate: uint32(bytes), EstimatedLinkCapacity: uint32(capacity),
	})
	p.Header().TypeSpecific = f.ackNumber
	f.send(p)
}

// confirm takes the peer's answer to an acknowledgement, which gives the round trip (4.10).
func (f *inflow) confirm(number uint32) {
	ack := &f.acks[number%uint32(len(f.acks))]
	if number == 0 || ack.number != number {
		return
	}
	if ack.number = 0; ack.upTo.Gt(f.confirmed) {
		f.confirmed = ack.upTo
	}
	if sample := f.agent.now - ack.at; f.agent.stats.RoundTrip == 0 {
		f.measured(sample, sample/2)
	} else {
		f.measured((7*f.roundTrip+sample)/8, (3*f.variance+(f.roundTrip-sample).Abs())/4)
	}
	f.buffer.SetNAKInterval(micros(max(2*tick, f.timeout()/2)))
}

// ask takes the first and the last of each run of missing packets.
func (f *inflow) ask(runs []circular.Number) {
	f.send(control(packet.CTRLTYPE_NAK, &packet.CIFNAK{LostPacketSequenceNumber: runs}))
}

// deliver takes a packet up to a tick after its time, so each is due a tick later, and they keep their spacing.
func (f *inflow) deliver(p packet.Packet) {
	h := p.Header()
	missing := h.PacketSequenceNumber.Distance(f.next)
	f.agent.stats.Dropped += uint64(missing)
	payload := Payload{Due: time.Duration(h.PktTsbpdTime)*time.Microsecond + tick, Gap: f.fresh || missing > 0, packet: p}
	f.next, f.fresh = h.PacketSequenceNumber.Inc(), false
	f.agent.deliver(payload)
}
