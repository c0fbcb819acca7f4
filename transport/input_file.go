package transport

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/essence"
	"github.com/nmosnode/nmosnode/transport/internal/loop"
	"github.com/nmosnode/nmosnode/transport/internal/mono"
	"github.com/nmosnode/nmosnode/transport/internal/rtp"
	"github.com/nmosnode/nmosnode/transport/internal/spool"
)

// pipeDelay is how far a pipe is played behind its writer, to absorb uneven writes.
const pipeDelay = 200 * time.Millisecond

// fileInput plays a file or a pipe in real time. A file starts from its beginning each time
// that the sender is enabled; a pipe is paused while it is disabled.
type fileInput struct {
	pacer
	pipe   bool
	signal *loop.Signal

	player   *spool.Player
	running  bool
	underrun bool          // the player had nothing when last asked
	timed    bool          // start and stamp are set
	start    time.Duration // when the media's time zero falls, on the loop's clock
	stamp    uint32        // the RTP timestamp of that moment
	next     *essence.Packet
	ended    bool // a stream has ended, and no other has begun
}

func newFileInput(s *Sender) (input, error) {
	cfg := s.cfg.Input
	pipe, err := cfg.checkPath()
	if err != nil {
		return nil, err
	}
	in := &fileInput{pipe: pipe}
	if cfg.WAV {
		if err := cfg.Audio.Validate(); err != nil {
			return nil, err
		}
		s.largest.Store(int32(rtp.HeaderSize + cfg.Audio.PacketSamples()*cfg.Audio.Channels*cfg.Audio.Bits/8))
	}
	in.init(s, in, in.run)
	in.signal = s.worker.NewSignal(in.onRead)
	return in, nil
}

// checkPath reports whether Path is a pipe, and why it cannot be played.
func (cfg Input) checkPath() (pipe bool, err error) {
	if pipe = cfg.Path == stdio; !pipe {
		info, err := os.Stat(cfg.Path)
		if err != nil {
			return false, err
		}
		if info.IsDir() {
			return false, fmt.Errorf("%s is a directory", cfg.Path)
		}
		pipe = isPipe(info)
	}
	if pipe && cfg.Loop {
		return false, errors.New("a pipe cannot loop")
	}
	return pipe, nil
}

func (in *fileInput) play() *spool.Player {
	switch path := in.sender.cfg.Input.Path; {
	case path == stdio:
		return spool.PlayStdin(in.sender.parseFile, in.signal.Raise)
	case in.pipe:
		return spool.PlayPipe(path, in.sender.parseFile, in.signal.Raise)
	default:
		return spool.PlayFile(path, in.sender.cfg.Input.Loop, in.sender.parseFile, in.signal.Raise)
	}
}

func (s *Sender) parseFile(r io.Reader) essence.Reader {
	if cfg := s.cfg.Input; cfg.WAV {
		return essence.NewWAVReader(r, cfg.Loop, essence.Audio(cfg.Audio), s.maxPayload())
	}
	return essence.NewTSReader(r, s.cfg.Input.Loop, s.safePayload(), s.cfg.Input.BitRate)
}

func (in *fileInput) enable(on bool) (cleanUp func()) {
	// Activating a sender whose file has ended plays it again.
	if on == in.running && (!in.ended || in.pipe) {
		return nil
	}
	in.running, in.timed = on, false
	in.timer.Stop()
	if in.player != nil && !in.pipe {
		cleanUp = in.player.Close
		in.player, in.next, in.ended = nil, nil, false
	}
	if on {
		if in.player == nil {
			in.player = in.play()
		}
		in.timer.Set(0)
	}
	return cleanUp
}

// onRead runs when the player has read more.
func (in *fileInput) onRead() {
	if in.running && in.underrun {
		in.timer.SetBy(0)
	}
}

// fetch takes the next packet from the player, if there is one, and logs the end of any stream before it.
func (in *fileInput) fetch() {
	for in.next == nil {
		var err error
		switch in.next, err = in.player.Next(); {
		case err == nil:
			in.ended = in.ended && in.next == nil
			return
		case errors.Is(err, io.EOF):
			in.sender.log(slog.LevelInfo, "input file has ended")
		default:
			in.sender.log(slog.LevelError, "input file cannot be played", "error", err)
		}
		in.ended, in.timed = true, false
		in.sender.stream.restart()
	}
}

func (in *fileInput) due() time.Duration {
	s := in.sender
	in.fetch()
	if in.next == nil {
		in.underrun = true
		return mono.Never
	}
	// A writer that paused leaves the media late for good, so its time starts anew.
	now := s.worker.Now()
	if !in.timed || in.underrun && now-(in.start+in.next.At) > pipeDelay {
		in.start = now - in.next.At
		if in.pipe {
			in.start += pipeDelay
		}
		in.stamp = ticks(s.tai()+in.start-now, s.cfg.ClockRate)
	}
	in.timed, in.underrun = true, false
	return in.start + in.next.At
}

func (in *fileInput) push() {
	s, next := in.sender, in.next
	p := s.reserve(rtp.HeaderSize + len(next.Payload))
	copy(p[rtp.HeaderSize:], next.Payload)
	s.noteInput(len(next.Payload))
	s.pushPayload(p, len(next.Payload), in.stamp+uint32(next.Ticks), next.Marker)
	in.next = nil
}

func (in *fileInput) stop() {
	in.running = false
	in.timer.Stop()
}

func (in *fileInput) close() {
	if in.player != nil {
		in.player.Close()
	}
}

func (in *fileInput) report(stats *InputStats) {
	if in.player != nil {
		stats.Error = errorText(in.player.Err())
		stats.Ended = in.ended && !in.pipe && stats.Error == ""
	}
}
