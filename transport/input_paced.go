package transport

import (
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/essence"
	"github.com/nmosnode/nmosnode/transport/internal/loop"
	"github.com/nmosnode/nmosnode/transport/internal/mono"
	"github.com/nmosnode/nmosnode/transport/internal/pace"
	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

// timedSource is media whose packets each have a time to leave.
type timedSource interface {
	// due is when the next packet leaves, on the loop's clock; mono.Never if there is none yet.
	due() time.Duration
	// push hands the next packet to the sender.
	push()
}

// maxPacingPeriod bounds how long a paced packet waits for others, whatever the batch time.
const maxPacingPeriod = 900 * time.Microsecond

// shortestSleep is what a sleep may take, however short it was meant to be. A fast stream that
// sleeps between its bursts may never catch up, so once it is farBehind it polls the clock instead.
const (
	shortestSleep = 60 * time.Microsecond
	farBehind     = 250 * time.Microsecond
)

// pacer sends a timedSource evenly.
type pacer struct {
	sender   *Sender
	source   timedSource
	timer    *loop.Timer
	schedule pace.Schedule
	// pollUntil is the end of a pause that is too short to sleep through.
	pollUntil time.Duration
}

func (p *pacer) init(s *Sender, source timedSource, run func()) {
	*p = pacer{
		sender: s, source: source, timer: s.worker.NewTimer(run),
		schedule: pace.Schedule{Burst: s.cfg.Burst, BatchTime: min(s.worker.BatchTime(), maxPacingPeriod)},
	}
}

// run sends one burst of what is due, and sets the timer for the next.
func (p *pacer) run() {
	now := p.sender.worker.Now()
	if now < p.pollUntil {
		p.timer.Set(0)
		return
	}
	first := p.source.due()
	next, n := first, 0
	for room := p.schedule.Room(now); n < room && next <= now; n++ {
		p.source.push()
		next = p.source.due()
	}
	p.sender.flush()
	if next == mono.Never {
		return
	}
	wake := p.schedule.Next(now, n, first, next)
	if now-next > farBehind && wake-now < shortestSleep {
		p.pollUntil, wake = wake, 0
	}
	p.timer.Set(wake)
}

// maxSlip is how far a generator may fall from the clock before it jumps instead of catching up.
const maxSlip = time.Second

// generatedInput is tone, bars or frames, timed and stamped by TAI.
type generatedInput struct {
	pacer
	generator essence.Generator
	size      int
	running   bool
	offset    time.Duration // TAI less the loop's clock, in this round
}

func newToneInput(s *Sender) (input, error) {
	tone, err := essence.NewTone(essence.Audio(s.cfg.Input.Audio), s.maxPayload())
	if err != nil {
		return nil, err
	}
	return newGeneratedInput(s, tone), nil
}

func newBarsInput(s *Sender) (input, error) {
	bars, err := essence.NewBars(essence.Video(s.cfg.Input.Video), s.videoPayload())
	if err != nil {
		return nil, err
	}
	return newGeneratedInput(s, bars), nil
}

// videoPayload is the longest payload of video. ST 2110-10 bounds it unless the SDP says otherwise, whatever the MTU.
func (s *Sender) videoPayload() int { return s.safePayload() - max(0, s.cfg.MTU-defaultMTU) }

func newGeneratedInput(s *Sender, generator essence.Generator) *generatedInput {
	in := &generatedInput{generator: generator, size: rtp.HeaderSize + generator.MaxPayload()}
	s.largest.Store(int32(in.size))
	in.init(s, in, in.tick)
	return in
}

func (in *generatedInput) enable(on bool) func() {
	if on && !in.running {
		in.generator.SeekTo(in.sender.tai())
		in.timer.Set(0)
	} else if !on {
		in.timer.Stop()
	}
	in.running = on
	return nil
}

func (in *generatedInput) tick() {
	s := in.sender
	tai := s.tai()
	in.offset = tai - s.worker.Now()
	if (in.generator.Due() - tai).Abs() > maxSlip {
		s.stats.Input.Restarts++
		s.stats.Input.Skips++
		in.generator.SeekTo(tai)
	}
	in.run()
}

func (in *generatedInput) due() time.Duration { return in.generator.Due() - in.offset }

func (in *generatedInput) push() {
	s := in.sender
	p := s.reserve(in.size)
	payload, timestamp, marker := in.generator.Next(p[rtp.HeaderSize:rtp.HeaderSize], s.seq)
	if len(payload) == 0 {
		return
	}
	s.noteInput(len(payload))
	s.pushPayload(p, len(payload), timestamp, marker)
}

func (in *generatedInput) stop()              { in.timer.Stop() }
func (in *generatedInput) close()             {}
func (in *generatedInput) report(*InputStats) {}
