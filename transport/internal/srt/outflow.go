package srt

import (
	"bytes"
	"maps"
	"slices"
	"time"

	"github.com/datarhei/gosrt/circular"
	"github.com/datarhei/gosrt/congestion"
	"github.com/datarhei/gosrt/congestion/live"
	"github.com/datarhei/gosrt/packet"

	"github.com/nmosnode/nmosnode/transport/internal/mono"
)

const (
	// ackGrace is how long after the latency a packet still waits for its acknowledgement.
	ackGrace = 2 * time.Second
	// keyLife is how many packets a key encrypts, as in libsrt. The cipher's counter would repeat after 2^31.
	keyLife = 1 << 24
	// maxMessage is the last message number before they start again at 1.
	maxMessage = 1<<26 - 1
)

// outflow sends a stream.
type outflow struct {
	*session
	buffer      congestion.Sender
	payloadSize int
	message     uint32
	// last is the latest packet, and lastSent when that last left.
	last     circular.Number
	lastSent time.Duration
	// asked holds when each packet that the peer has missed was first sent. asking is set during its request.
	asked  map[circular.Number]time.Duration
	asking bool
	// expired is how many packets the buffer has given up.
	expired uint64

	// key is in use, and is renewed after keyLeft more packets. offer is repeated from nextOffer until the peer has it.
	key       packet.PacketEncryption
	keyLeft   int
	offer     *packet.CIFKeyMaterialExtension
	nextOffer time.Duration
}

func newOutflow(s *session, first circular.Number, mtu int) *outflow {
	f := &outflow{session: s, payloadSize: min(maxPayload, (mtu-headers)/tsSize*tsSize), asked: map[circular.Number]time.Duration{}, keyLeft: keyLife}
	f.buffer = live.NewSender(live.SendConfig{InitialSequenceNumber: first, DropThreshold: micros(s.latency + ackGrace), OnDeliver: f.transmit})
	if s.keys != nil {
		f.key = s.keys.known & -s.keys.known // The even one, if there are both.
	}
	return f
}

func (f *outflow) write(ready time.Duration, payload []byte) bool {
	if f.buffer.Stats().PktBuf >= maxHeld {
		return false
	}
	at := micros(max(0, ready-f.start))
	for piece := range slices.Chunk(payload, f.payloadSize) {
		p := packet.NewPacket(nil)
		p.SetData(piece)
		h := p.Header()
		h.PktTsbpdTime = at
		f.buffer.Push(p)
		// Push gives every packet one message number, and every sixteenth the time of the one before.
		f.message = f.message%maxMessage + 1
		h.MessageNumber, h.PktTsbpdTime, h.KeyBaseEncryptionFlag, f.last = f.message, at, f.key, h.PacketSequenceNumber
		if f.keys != nil {
			f.keys.apply(p)
			f.keyLeft--
		}
	}
	return true
}

func (f *outflow) transmit(p packet.Packet) {
	h := p.Header()
	if h.RetransmittedPacketFlag {
		f.agent.stats.Retransmitted++
	}
	if f.asking {
		f.asked[h.PacketSequenceNumber] = f.start + time.Duration(h.PktTsbpdTime)*time.Microsecond
	}
	if h.PacketSequenceNumber.Equals(f.last) {
		f.lastSent = f.agent.now
	}
	f.send(p)
}

func (f *outflow) data(p packet.Packet) {
	p.Decommission()
	f.breakOff("it sends a stream, where it should receive one")
}

func (f *outflow) control(p packet.Packet) {
	var ack packet.CIFACK
	var nak packet.CIFNAK
	switch h := p.Header(); {
	case h.ControlType == packet.CTRLTYPE_ACK && p.UnmarshalCIF(&ack) == nil:
		f.acknowledged(&ack)
	case h.ControlType == packet.CTRLTYPE_NAK && p.UnmarshalCIF(&nak) == nil:
		f.asking = true
		f.buffer.NAK(nak.LostPacketSequenceNumber)
		f.asking = false
	case h.ControlType == packet.CTRLTYPE_USER && h.SubType == packet.EXTTYPE_KMRSP && f.offer != nil && bytes.HasSuffix(p.Data(), f.offer.Wrap):
		f.key, f.keys.known, f.keyLeft, f.offer = f.key.Opposite(), packet.EvenAndOddKey, keyLife, nil
	}
}

// acknowledged frees what the peer no longer needs. A peer acknowledges what it has given up too, and does not say so.
// But it gives a packet up only after the latency, so one that it has missed, and acknowledges that late, counts as dropped.
// That includes some which had come again, and whose acknowledgement waited behind one that was given up.
func (f *outflow) acknowledged(ack *packet.CIFACK) {
	roundTrip, variance := time.Duration(ack.RTT)*time.Microsecond, time.Duration(ack.RTTVar)*time.Microsecond
	if !ack.IsLite && roundTrip < peerTimeout && variance < peerTimeout && (roundTrip != firstRoundTrip || variance != firstVariance) {
		f.measured(roundTrip, variance)
	}
	f.buffer.ACK(ack.LastACKPacketSequenceNumber)
	for number, sent := range f.asked {
		if number.Lt(ack.LastACKPacketSequenceNumber) {
			delete(f.asked, number)
			if f.agent.now-sent >= f.latency+f.agent.stats.RoundTrip*7/8 {
				f.agent.stats.Dropped++
			}
		}
	}
}

func (f *outflow) advance() time.Duration {
	now := f.agent.now
	f.buffer.Tick(micros(now - f.start))
	held := f.buffer.Stats()
	if held.PktDrop > f.expired {
		f.agent.stats.Dropped += held.PktDrop - f.expired
		f.expired = held.PktDrop
		maps.DeleteFunc(f.asked, func(_ circular.Number, sent time.Duration) bool { return now-sent >= f.latency+ackGrace })
	}
	f.renewKey()
	if held.PktBuf == 0 {
		return mono.Never
	}
	// The peer finds a loss only by a later packet, so the last before a pause is repeated until it is acknowledged.
	if now-f.lastSent >= f.timeout() {
		f.lastSent = now
		f.buffer.NAK([]circular.Number{f.last, f.last})
	}
	return f.lastSent + f.timeout()
}

// renewKey offers a new key once the present one has served its time (6.1.6).
func (f *outflow) renewKey() {
	if f.keyLeft <= 0 && f.offer == nil {
		f.offer = f.keys.renew(f.key.Opposite())
	}
	if now := f.agent.now; f.offer != nil && now >= f.nextOffer {
		p := control(packet.CTRLTYPE_USER, f.offer)
		p.Header().SubType, f.nextOffer = packet.EXTTYPE_KMREQ, now+f.timeout()
		f.send(p)
	}
}

// finish counts what the peer is not known to have.
func (f *outflow) finish() { f.agent.stats.Dropped += f.buffer.Stats().PktBuf }
