package transport

import (
	"errors"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/essence"
	"github.com/nmosnode/nmosnode/transport/internal/mono"
	"github.com/nmosnode/nmosnode/transport/internal/retime"
	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

// maxRetime bounds Input.Retime, and with it the memory of a sender.
const maxRetime = 2 * time.Second

// RetimeStats describes an input that is retimed. It counts frames, or samples of all channels.
type RetimeStats = retime.Stats

// retimed returns the type that takes the packets of t, and sends their media anew on the TAI grid.
func retimed(t inputType, c Input) inputType {
	open := func(s *Sender) (_ input, err error) {
		in := new(retimedInput)
		if in.retimer, err = newRetimer(s); err != nil {
			return nil, err
		}
		in.size = rtp.HeaderSize + in.retimer.MaxPayload()
		s.largest.Store(int32(in.size))
		in.init(s, in, in.tick)
		s.retimed = in
		in.input, err = t.open(s)
		return in, err
	}
	probe := func(s *Sender) error {
		_, err := newRetimer(s)
		return err
	}
	if c.Video != (Video{}) {
		t.weight = inputTypes[InputBars].weight
	}
	return inputType{open, probe, timestampFromTAI, t.weight}
}

func newRetimer(s *Sender) (*retime.Retimer, error) {
	switch c := s.cfg.Input; {
	case c.Kind != InputRTP && c.Kind != InputSource || s.cfg.RTCP.Upstream:
		return nil, errors.New("only InputRTP and InputSource can be retimed, and not with RTCP.Upstream")
	case c.Retime < time.Millisecond || c.Retime > maxRetime:
		return nil, errors.New("the delay of a retimed input must be from 1 ms to 2 s")
	case c.Audio != Audio{}:
		return retime.NewPCM(essence.Audio(c.Audio), c.Retime, s.maxPayload())
	case c.Video != Video{}:
		return retime.NewVideo(essence.Video(c.Video), c.Retime, s.videoPayload())
	}
	return nil, errors.New("a retimed input needs Audio or Video")
}

// retimedInput is an input whose forwarder hands its packets to a Retimer.
type retimedInput struct {
	input
	pacer
	retimer *retime.Retimer
	size    int
	running bool
	// offset is TAI less the loop's clock, in the round that began at round.
	offset, round time.Duration
	// restarts is the count as of the last packet.
	restarts uint64
}

func (in *retimedInput) tai() time.Duration {
	if now := in.sender.worker.Now(); now != in.round {
		in.round, in.offset = now, in.sender.tai()-now
	}
	return in.round + in.offset
}

// take is given each packet of the input. The checks see these, and not the ones sent, which always fit their description.
func (in *retimedInput) take(p rtp.Packet, newest bool) {
	s := in.sender
	s.noteInput(len(p))
	if !in.running {
		return
	}
	if newest {
		s.stream.packet(s.worker.Now(), p)
	}
	if in.restarts != s.stats.Input.Restarts {
		in.restarts = s.stats.Input.Restarts
		in.retimer.Restart(in.tai())
	}
	idle := in.retimer.Due() == mono.Never
	if in.retimer.Add(in.tai(), p); idle {
		in.timer.Set(in.due())
	}
}

func (in *retimedInput) tick() {
	in.retimer.Advance(in.tai())
	in.run()
}

func (in *retimedInput) due() time.Duration {
	if due := in.retimer.Due(); due != mono.Never {
		return due - in.offset
	}
	return mono.Never
}

func (in *retimedInput) push() {
	s := in.sender
	p := s.reserve(in.size)
	payload, timestamp, marker := in.retimer.Next(p[rtp.HeaderSize:rtp.HeaderSize], s.seq)
	p.SetHeader(s.cfg.PayloadType, marker, uint16(s.seq), timestamp, s.ssrc)
	s.seq++
	s.push(rtp.HeaderSize + len(payload))
}

func (in *retimedInput) enable(on bool) func() {
	if in.running = on; !on {
		in.timer.Stop()
		in.retimer.Stop(in.tai())
	}
	return in.input.enable(on)
}

func (in *retimedInput) stop() {
	in.input.stop()
	in.timer.Stop()
}

func (in *retimedInput) report(stats *InputStats) {
	in.input.report(stats)
	// A packet that comes out of order, and in time, is not lost.
	stats.Retime = new(in.retimer.Stats())
	stats.Lost = in.retimer.Lost()
}
