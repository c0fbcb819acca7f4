package transport

import (
	"cmp"
	"fmt"
	"iter"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/nmosnode/nmosnode/transport/fec"
	"github.com/nmosnode/nmosnode/transport/internal/inspect"
	"github.com/nmosnode/nmosnode/transport/internal/merge"
	"github.com/nmosnode/nmosnode/transport/internal/rtp"
	"github.com/nmosnode/nmosnode/transport/internal/udp"
)

// receiverLeg is a ReceiverLeg with its sockets. A flow that is off, or that the other leg
// already hears, has none.
type receiverLeg struct {
	ReceiverLeg
	media  *udp.Socket
	parity [2]*udp.Socket // by fec.Dimension
	rtcp   rtcpSockets
	jitter jitter
	// otherSource is the first address whose datagrams were left out.
	otherSource netip.Addr
	strays      inspect.Strays
	// abandoned is the time before which its packets have been given up, for overload.
	abandoned time.Duration
}

// sameFeed reports whether two legs hear the same media datagrams.
func (l ReceiverLeg) sameFeed(other ReceiverLeg) bool {
	return l.Enabled && other.Enabled && l.RTP == other.RTP && l.Source == other.Source && l.Interface.Name == other.Interface.Name
}

func (l *receiverLeg) stats(m merge.LegStats) ReceiverLegStats {
	return ReceiverLegStats{
		Enabled: l.Enabled, Up: m.Up, Source: m.Source, SSRC: m.SSRC, Jitter: time.Duration(l.jitter.nanoseconds),
		Packets: m.Packets, Bytes: m.Bytes, FECPackets: m.FECPackets,
		Lost: m.Lost, Late: m.Late, Duplicates: m.Duplicates, Foreign: m.Foreign, Malformed: m.Malformed, OtherSource: l.otherSource,
	}
}

// Check reports why params could not be carried out, as far as that is known without opening
// sockets. It changes nothing.
func (r *Receiver) Check(params ReceiverParams) error {
	if r.closing.Load() {
		return ErrClosed
	}
	if len(params.Legs) > 2 {
		return fmt.Errorf("%d legs: at most 2", len(params.Legs))
	}
	for i, leg := range params.Legs {
		if !leg.Enabled {
			continue
		}
		err := checkFlows(leg.Interface, leg.RTP, leg.Column, leg.Row, leg.RTCP)
		if err == nil && leg.Source.IsValid() && leg.Source.Is4() != leg.Interface.Addr.Is4() {
			err = fmt.Errorf("the source %s and the interface address %s are of different IP versions", leg.Source, leg.Interface.Addr)
		}
		if err != nil {
			return fmt.Errorf("leg %d: %w", i+1, err)
		}
	}
	return nil
}

// Prepare opens the sockets for params and joins their groups. The stream runs on unchanged
// until Commit, which loses no packet of it as long as one leg keeps its address.
func (r *Receiver) Prepare(params ReceiverParams) (*Change, error) {
	if err := r.Check(params); err != nil {
		return nil, err
	}
	c := &Change{endpoint: &r.endpoint}
	var legs [2]receiverLeg
	for i, leg := range params.Legs {
		if !leg.Enabled {
			continue
		}
		legs[i].ReceiverLeg = leg
		var sharedWith ReceiverLeg
		if i == 1 && !r.cfg.Select && leg.sameFeed(params.Legs[0]) {
			sharedWith = params.Legs[0]
		}
		if err := legs[i].open(c, sharedWith, &r.overruns[i]); err != nil {
			c.Release()
			return nil, fmt.Errorf("leg %d: %w", i+1, err)
		}
	}
	params.Legs = nil
	c.swap = func() {
		if !params.Recovery {
			c.cleanUp = r.rejoinKept(legs)
		}
		r.setLegs(params, legs)
	}
	return c, nil
}

// rejoinKept returns the work of announcing again the groups that the next legs share with the
// present ones. IS-05 requires an activation that changes nothing to apply its settings again.
func (r *Receiver) rejoinKept(next [2]receiverLeg) func() {
	var kept []*udp.Socket
	for _, leg := range next {
		for _, s := range [...]*udp.Socket{leg.media, leg.parity[fec.Column], leg.parity[fec.Row], leg.rtcp.group} {
			if s != nil && slices.ContainsFunc(r.sockets, s.SameGroup) && !slices.ContainsFunc(kept, s.SameGroup) {
				kept = append(kept, s)
			}
		}
	}
	if kept == nil {
		return nil
	}
	return func() {
		for _, s := range kept {
			s.Rejoin()
		}
	}
}

// open opens the leg's sockets, except those that the other leg, sharedWith, already has.
func (l *receiverLeg) open(c *Change, sharedWith ReceiverLeg, overruns *atomic.Uint64) (err error) {
	open := func(addr, heard netip.AddrPort, overruns *atomic.Uint64) (s *udp.Socket) {
		if err == nil && addr.IsValid() && addr != heard {
			spec := l.listenSpec(addr)
			spec.Overruns = overruns
			s, err = c.open(spec)
		}
		return s
	}
	l.media = open(l.RTP, sharedWith.RTP, overruns)
	l.parity[fec.Column] = open(l.Column, sharedWith.Column, nil)
	if l.Row != l.Column {
		l.parity[fec.Row] = open(l.Row, sharedWith.Row, nil)
	}
	if err != nil {
		return err
	}
	return l.openRTCP(c, sharedWith)
}

// listenSpec describes the socket on which one of the leg's flows arrives.
func (l *receiverLeg) listenSpec(addr netip.AddrPort) udp.Spec {
	return udp.Spec{Addr: addr, Interface: l.Interface.Name, Source: l.Source, Receive: true}
}

// maxSkew returns how much later than its first copy a packet may come.
func (r *Receiver) maxSkew(params *ReceiverParams) time.Duration {
	return cmp.Or(r.cfg.MaxSkew, merge.DefaultMaxSkew) + params.DuplicationDelay
}

// setLegs swaps the legs. The merge carries on if a leg stays as it was.
func (r *Receiver) setLegs(params ReceiverParams, legs [2]receiverLeg) {
	cfg := merge.Config{
		MaxSkew: r.maxSkew(&params),
		Delay:   r.cfg.Delay, MaxBuffer: r.cfg.MaxBuffer,
		MaxBlockSize: r.cfg.MaxBlockSize, MaxBlockSizeTime: r.cfg.MaxBlockSizeTime,
		OnePath: legs[1].Enabled && legs[1].media == nil,
	}
	continues := false
	for i := range legs {
		leg := &legs[i]
		cfg.Legs[i] = leg.Enabled
		cfg.FEC = cfg.FEC || leg.Column.IsValid() || leg.Row.IsValid()
		if old := &r.legs[i]; leg.sameFeed(old.ReceiverLeg) {
			continues, leg.jitter, leg.abandoned = true, old.jitter, old.abandoned
		}
	}
	r.rtcp.setLegs(params, &legs)
	if !continues {
		r.merger.Join(r.worker.Now())
		r.flush()
		r.restartChecks()
	}
	params = r.routeOutput(params, legs[0].Enabled || legs[1].Enabled, continues)
	params.ClockRate = cmp.Or(params.ClockRate, rtp.VideoClockRate)
	r.filter.set(params.PayloadTypes, continues)
	r.stream.describe(params.Description)
	for _, relay := range r.relays {
		relay.follow(params.Description)
	}
	if r.srtp != nil {
		r.srtp.setLegs(continues, cfg.MaxSkew, cfg.OnePath)
	}
	r.params, r.legs = params, legs
	r.merger.Configure(cfg)
	for i := range r.legs {
		r.listen(i)
	}
	// A merge that starts afresh waits for nothing, and a salvo should not pay for asking it.
	if continues || r.cfg.Select || r.cfg.Splice {
		r.advancing.Defer()
	}
}

func (r *Receiver) listen(i int) {
	leg := &r.legs[i]
	if leg.media != nil {
		leg.media.Listen(func(datagrams []udp.Datagram) { r.takeMedia(i, datagrams) })
	}
	for dim, socket := range leg.parity {
		if socket != nil {
			socket.Listen(func(datagrams []udp.Datagram) { r.takeParity(i, fec.Dimension(dim), datagrams) })
			socket.Follow(cmp.Or(leg.media, r.legs[0].media))
		}
	}
	leg.abandon(leg.abandoned)
}

// accepted yields the datagrams that come from a leg's source and, with a key, pass SRTP.
func (r *Receiver) accepted(i int, parity bool, datagrams []udp.Datagram) iter.Seq[*udp.Datagram] {
	return func(yield func(*udp.Datagram) bool) {
		leg := &r.legs[i]
		for k := range datagrams {
			d := &datagrams[k]
			if !leg.Enabled {
				continue
			}
			if leg.Source.IsValid() && d.From.Addr() != leg.Source {
				r.stats.Legs[i].Filtered++
				leg.otherSource = cmp.Or(leg.otherSource, d.From.Addr())
				continue
			}
			if r.srtp != nil {
				d = r.srtp.open(i, parity, d)
			}
			if d != nil && !yield(d) {
				return
			}
		}
	}
}

func (r *Receiver) takeMedia(i int, datagrams []udp.Datagram) {
	leg, session := &r.legs[i], r.rtcp.sessions[i]
	ticks := float64(r.params.ClockRate) / float64(time.Second)
	for d := range r.accepted(i, false, datagrams) {
		p := rtp.Packet(d.Data)
		valid := p.Valid()
		if valid && !r.filter.admits(r.worker.Now(), i, d.From.Addr(), p, !r.cfg.Select) {
			r.stats.OtherPayloadType++
			leg.strays.Packet(r.worker.Now(), d.From.Addr(), p)
			continue
		}
		r.merger.Media(d.At, i, d.From, d.Data)
		if !valid {
			leg.strays.Datagram(r.worker.Now(), d.From.Addr(), d.Data)
			continue
		}
		if p.SSRC() == r.merger.LegSSRC(i) {
			leg.jitter.add(d.At, p, ticks)
		}
		if session != nil {
			session.Media(d.At, p, d.From.Addr())
		}
	}
	r.rtcp.wake()
	r.advancing.Defer()
}

func (r *Receiver) takeParity(i int, dim fec.Dimension, datagrams []udp.Datagram) {
	for d := range r.accepted(i, true, datagrams) {
		r.merger.Parity(d.At, i, d.From, dim, r.legs[i].FECFormat, d.Data)
	}
	r.advancing.Defer()
}

// jitter is a leg's interarrival jitter, which is known without RTCP too. Only packets in sequence count.
type jitter struct {
	nanoseconds float64
	at          time.Duration
	seq         uint16
	timestamp   uint32
}

// add takes a packet. ticks is the RTP clock rate for each nanosecond.
func (j *jitter) add(at time.Duration, p rtp.Packet, ticks float64) {
	if p.Sequence() == j.seq+1 && j.at != 0 {
		j.nanoseconds = rtp.NextJitter(j.nanoseconds, rtp.TransitChange(at-j.at, p.Timestamp()-j.timestamp, ticks)/ticks)
	}
	j.at, j.seq, j.timestamp = at, p.Sequence(), p.Timestamp()
}
