package transport

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/essence"
	"github.com/nmosnode/nmosnode/transport/internal/ffmpeg"
	"github.com/nmosnode/nmosnode/transport/internal/loop"
	"github.com/nmosnode/nmosnode/transport/internal/mono"
	"github.com/nmosnode/nmosnode/transport/internal/playout"
	"github.com/nmosnode/nmosnode/transport/internal/rtp"
	"github.com/nmosnode/nmosnode/transport/internal/spool"
)

// clipCheck is how often an ffmpegInput looks for its end, and for a step of the clock.
const clipCheck = 200 * time.Millisecond

// clipPlayer sends one part of a clip: its frames, or the payloads of its sound or of a transport stream.
type clipPlayer interface {
	// start sends what a feed gives. The function that it returns ends the feed and waits for it, off the loop.
	start(*ffmpeg.Feed) (finish func())
	stop()
	// ended reports whether the feed is over, and all of it has been sent.
	ended() bool
	report(*InputStats)
}

// ffmpegInput plays a file through FFmpeg while the sender is enabled.
type ffmpegInput struct {
	sender *Sender
	clip   *ffmpeg.Clip
	player clipPlayer
	check  *loop.Timer

	// These are set while it is enabled.
	feed   *ffmpeg.Feed
	finish func()
	offset time.Duration // TAI less the loop's clock, at the start
	ended  bool
	// abandoned counts the feeds that a step of the clock has ended.
	abandoned sync.WaitGroup
}

func newFFmpegInput(s *Sender) (_ input, err error) {
	cfg := s.cfg.Input
	in := &ffmpegInput{sender: s}
	in.clip, _ = ffmpeg.Probe(s.engine.running, cfg.Path) // The feed says why it cannot be read, and tries again.
	switch audio := essence.Audio(cfg.Audio); {
	case cfg.Video != Video{}:
		frames := &clipFrames{video: essence.Video(cfg.Video)}
		in.player, s.weight = frames, videoWeight
		frames.framePlayer, err = newFramePlayer(s, frames.video)
	case cfg.Audio != Audio{}:
		err = audio.Fit(s.maxPayload())
		s.largest.Store(int32(rtp.HeaderSize + audio.PacketSamples()*audio.Channels*audio.Bits/8))
		in.player = newClipPayloads(s, func(ctx context.Context, f *ffmpeg.Feed, put func(essence.Packet)) { f.Audio(ctx, audio, put) })
	default:
		size := s.safePayload()
		in.player = newClipPayloads(s, func(ctx context.Context, f *ffmpeg.Feed, put func(essence.Packet)) { f.Mux(ctx, size, put) })
	}
	in.check = s.worker.NewTimer(in.onCheck)
	return in, err
}

func probeFFmpeg(s *Sender) error {
	switch cfg := s.cfg.Input; {
	case cfg.Video != Video{}:
		return probeBars(s)
	case cfg.Audio != Audio{}:
		return essence.Audio(cfg.Audio).Fit(s.maxPayload())
	}
	return nil
}

func (in *ffmpegInput) enable(on bool) (cleanUp func()) {
	// Activating a sender whose file has ended plays it again.
	if on && in.feed != nil && !in.player.ended() {
		return nil
	}
	return in.restart(on)
}

func (in *ffmpegInput) restart(on bool) (cleanUp func()) {
	s := in.sender
	in.stop()
	cleanUp, in.feed, in.finish, in.ended = in.finish, nil, nil, false
	if on {
		s.stream.restart()
		in.feed = &ffmpeg.Feed{Timelines: &s.engine.timelines, Path: s.cfg.Input.Path, Described: in.clip, Loop: s.cfg.Input.Loop}
		in.finish, in.offset = in.player.start(in.feed), s.tai()-s.worker.Now()
		in.check.Set(s.worker.Now() + clipCheck)
	}
	return cleanUp
}

func (in *ffmpegInput) onCheck() {
	s := in.sender
	switch {
	case in.player.ended():
		s.log(slog.LevelInfo, "input file has ended")
		in.player.stop()
		in.ended = true
	case (s.tai() - s.worker.Now() - in.offset).Abs() > ffmpeg.MaxStep:
		s.log(slog.LevelWarn, "the clock has stepped, so the input file starts again")
		s.stats.Input.Restarts++
		in.abandoned.Go(in.restart(true))
	default:
		in.check.Set(s.worker.Now() + clipCheck)
	}
}

func (in *ffmpegInput) stop() {
	in.check.Stop()
	in.player.stop()
}

func (in *ffmpegInput) close() {
	if in.finish != nil {
		in.finish()
	}
	in.abandoned.Wait()
}

func (in *ffmpegInput) report(stats *InputStats) {
	in.player.report(stats)
	if in.feed != nil {
		stats.Error, stats.Ended = errorText(in.feed.Err()), in.ended
	}
}

// clipFrames is the clipPlayer of video.
type clipFrames struct {
	framePlayer
	video essence.Video
	done  chan struct{}
}

func (c *clipFrames) start(feed *ffmpeg.Feed) (finish func()) {
	const hungDisk = 2 * time.Second
	ctx, cancel := context.WithCancel(context.Background())
	queue, done := playout.NewQueue(c.video, c.depth()), make(chan struct{})
	go func() {
		defer close(done)
		feed.Video(ctx, c.video, queue)
		queue.End()
	}()
	c.done = done
	c.play(queue)
	return func() {
		cancel()
		select {
		case <-done:
		case <-time.After(hungDisk):
		}
	}
}

// depth is more than a file of frames needs, since a decoder takes longer over some than over others.
// Small pictures are decoded as far ahead as sound is.
func (c *clipFrames) depth() int {
	const ahead, memory = 600 * time.Millisecond, 16 << 20
	return max(2*playout.Depth(c.video), min(int(c.video.SlotAt(ahead)), memory/(c.video.RowSize()*c.video.Height)))
}

func (c *clipFrames) stop() { c.play(nil) }

func (c *clipFrames) ended() bool {
	select {
	case <-c.done:
		return c.player.Idle()
	default:
		return false
	}
}

// clipPayloads is the clipPlayer of payloads that come with their time on TAI.
type clipPayloads struct {
	pacer
	produce func(context.Context, *ffmpeg.Feed, func(essence.Packet))
	signal  *loop.Signal

	player   *spool.Player // nil while it is stopped
	next     *essence.Packet
	underrun bool // the player had nothing when last asked
	skipping bool // the last payload was too late to send
	over     bool
}

func newClipPayloads(s *Sender, produce func(context.Context, *ffmpeg.Feed, func(essence.Packet))) *clipPayloads {
	c := &clipPayloads{produce: produce}
	c.init(s, c, c.run)
	c.signal = s.worker.NewSignal(func() {
		if c.player != nil && c.underrun {
			c.timer.SetBy(0)
		}
	})
	return c
}

func (c *clipPayloads) start(feed *ffmpeg.Feed) (finish func()) {
	c.player = spool.PlayTimed(func(ctx context.Context, put func(essence.Packet)) { c.produce(ctx, feed, put) }, c.signal.Raise)
	c.next, c.underrun, c.over = nil, true, false
	return c.player.Close
}

func (c *clipPayloads) stop() {
	c.timer.Stop()
	c.player = nil
}

func (c *clipPayloads) due() time.Duration {
	s := c.sender
	for tai := s.tai(); ; c.next = nil {
		if c.next == nil {
			var end error
			c.next, end = c.player.Next()
			c.over = c.over || end != nil
		}
		if c.underrun = c.next == nil; c.underrun {
			return mono.Never
		}
		// As a generator does, it jumps after a long stall in place of catching up.
		if c.next.At >= tai-maxSlip && (!c.skipping || c.next.At >= tai) {
			c.skipping = false
			return c.next.At - tai + s.worker.Now()
		}
		if !c.skipping {
			c.skipping = true
			s.stats.Input.Restarts++
			s.stats.Input.Skips++
		}
	}
}

func (c *clipPayloads) push() {
	s, next := c.sender, c.next
	p := s.reserve(rtp.HeaderSize + len(next.Payload))
	copy(p[rtp.HeaderSize:], next.Payload)
	s.noteInput(len(next.Payload))
	s.pushPayload(p, len(next.Payload), uint32(next.Ticks), false)
	c.next = nil
}

func (c *clipPayloads) ended() bool        { return c.over }
func (c *clipPayloads) report(*InputStats) {}
