package transport

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/rtp"
	"github.com/nmosnode/nmosnode/transport/internal/srtp"
	"github.com/nmosnode/nmosnode/transport/internal/udp"
)

// Check reports why the key cannot be used. Its error does not show the key.
func (s SRTP) Check() error {
	_, err := s.key()
	return err
}

// String hides the key from whatever prints a configuration.
func (s SRTP) String() string { return fmt.Sprintf("{%s, %d-byte key}", s.Suite, len(s.Key)) }

// key returns nil if packets go in the clear.
func (s SRTP) key() (*srtp.Key, error) {
	if len(s.Key) == 0 && s.Suite == "" {
		return nil, nil
	}
	key, err := srtp.NewKey(s.Suite, s.Key)
	return &key, err
}

// endpointKey is the SRTCP of an endpoint. The zero value is that of one without a key.
type endpointKey struct {
	key    *srtp.Key
	sealer *srtp.RTCPSealer
}

func (k *endpointKey) init(config SRTP) (err error) {
	if k.key, err = config.key(); err != nil {
		return fmt.Errorf("SRTP: %w", err)
	}
	if k.key != nil {
		k.sealer = srtp.NewRTCPSealer(*k.key)
	}
	return nil
}

// protect makes a link use SRTCP if there is a key. invalid counts what the link then drops.
func (k *endpointKey) protect(l *rtcpLink, invalid func()) {
	if k.key != nil {
		l.srtcp = &srtcpSession{k.sealer, srtp.NewRTCPOpener(*k.key), invalid}
	}
}

// srtcpSession is the SRTCP of one session.
type srtcpSession struct {
	sealer  *srtp.RTCPSealer
	opener  *srtp.RTCPOpener
	invalid func()
}

// seal returns nil if the datagram cannot be sent.
func (s *srtcpSession) seal(datagram []byte) []byte {
	if original := s.opener.AsReceived(datagram); original != nil {
		return original
	}
	sealed, err := s.sealer.Seal(datagram)
	if err != nil {
		s.invalid()
	}
	return sealed
}

// otherLeg is what tells that an SRTCP packet is a copy from an endpoint's other leg. The zero value tells nothing.
type otherLeg struct {
	srtcp *srtcpSession
	// ssrc, unless zero, is that of a flow which only the other leg carries.
	ssrc uint32
}

// open replaces a datagram's data by what it protects, or reports false.
func (s *srtcpSession) open(d *udp.Datagram, other otherLeg) bool {
	var beside *srtp.RTCPOpener
	if other.srtcp != nil {
		beside = other.srtcp.opener
	}
	err := srtp.ErrReplay
	if other.ssrc == 0 || len(d.Data) < 8 || binary.BigEndian.Uint32(d.Data[4:]) != other.ssrc {
		d.Data, err = s.opener.OpenBeside(beside, d.Data)
	}
	if err != nil {
		s.invalid()
	}
	return err == nil
}

// initSRTP comes before the input is made, whose packets must leave room for the tag.
func (s *Sender) initSRTP() error {
	if err := s.keys.init(s.cfg.SRTP); err != nil || s.keys.key == nil {
		return err
	}
	if s.cfg.RTCP.Upstream {
		return errors.New("SRTP: a sender that keeps the upstream SSRC would use the same keystream after a restart")
	}
	// The key stays and the index starts again, so the SSRC is what makes the keystream new (RFC 3711 9.1).
	s.sealer, s.ssrc = srtp.NewSealer(*s.keys.key), rand.Uint32()
	return nil
}

// srtpOverhead is what SRTP adds to a media packet, or to its parity.
func (s *Sender) srtpOverhead(parity bool) int {
	switch {
	case s.sealer == nil:
		return 0
	case parity:
		return s.sealer.ParityOverhead()
	}
	return s.sealer.MediaOverhead()
}

// seal exchanges a batch of media or parity for its SRTP, which then serves both legs.
func (s *Sender) seal(plain *udp.Batch, parity bool) *udp.Batch {
	seal, overhead := (*srtp.Sealer).Media, s.srtpOverhead(parity)
	if parity {
		seal = (*srtp.Sealer).Parity
	}
	sealed := s.worker.GetBatch()
	for i := range plain.Len() {
		p := rtp.Packet(plain.At(i))
		if size, err := seal(s.sealer, sealed.Reserve(len(p)+overhead), p); err == nil {
			sealed.Add(size)
		} else {
			s.stats.Input.Unsealed++
		}
	}
	s.worker.PutBatch(plain)
	return sealed
}

// replayMargin is how much later than a gap would wait a packet is still late and not a replay.
const replayMargin = 5 * time.Second

// receiverSRTP stands between a receiver's sockets and its merge, which sees only authentic packets.
type receiverSRTP struct {
	*srtp.Opener
	receiver *Receiver
	opened   udp.Datagram
	legs     [2]struct {
		unauthenticated, replayed uint64
	}
}

func (r *Receiver) initSRTP() error {
	err := r.keys.init(r.cfg.SRTP)
	if err == nil && r.keys.key != nil {
		r.srtp = &receiverSRTP{Opener: srtp.NewOpener(*r.keys.key), receiver: r}
	}
	return err
}

// setLegs follows an activation. A new connection starts with nothing remembered.
func (s *receiverSRTP) setLegs(continues bool, maxSkew time.Duration, onePath bool) {
	if !continues {
		s.Forget()
	}
	cfg := &s.receiver.cfg
	s.Configure(maxSkew+cfg.Delay+cfg.MaxBlockSizeTime+replayMargin, onePath)
}

// open returns what a datagram protects, valid until the next call, or counts it and returns nil.
func (s *receiverSRTP) open(leg int, parity bool, d *udp.Datagram) *udp.Datagram {
	var plain []byte
	var err error
	switch r := s.receiver; {
	case !parity:
		plain, err = s.Media(d.At, leg, d.Data)
	case r.cfg.Select:
		plain, err = s.Parity(leg, r.merger.LegSSRC(leg), d.Data)
	default: // the stream's SSRC, since the leg's own media may be what is missing
		plain, err = s.Parity(leg, r.merger.Stats(d.At).SSRC, d.Data)
	}
	switch l := &s.legs[leg]; {
	case err == nil:
		s.opened = *d // Other receivers may be handed the same one.
		s.opened.Data = plain
		return &s.opened
	case errors.Is(err, srtp.ErrReplay):
		l.replayed++
	case errors.Is(err, srtp.ErrUnauthentic):
		l.unauthenticated++
	}
	return nil
}

func (s *receiverSRTP) report(stats *ReceiverStats) {
	for i, l := range s.legs {
		stats.Legs[i].Unauthenticated, stats.Legs[i].Replayed = l.unauthenticated, l.replayed
	}
}
