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
	err      error
}

func newFileInput(s *Sender) (input, error) {
	cfg := s.cfg.Input
	in := &fileInput{pipe: cfg.Path == stdio}
	if !in.pipe {
		info, err := os.Stat(cfg.Path)
		if err != nil {
			return nil, err
		}
		if info.IsDir() {
			return nil, fmt.Errorf("%s is a directory", cfg.Path)
		}
		in.pipe = isPipe(info)
	}
	if in.pipe && cfg.Loop {
		return nil, errors.New("a pipe cannot loop")
	}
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

func (in *fileInput) open() (io.ReadCloser, error) {
	switch path := in.sender.cfg.Input.Path; {
	case path == stdio:
		return spool.Stdin(), nil
	case in.pipe:
		return spool.OpenPipe(path)
	default:
		return os.Open(path)
	}
}

func (in *fileInput) parse(r io.Reader) essence.Reader {
	s := in.sender
	if cfg := s.cfg.Input; cfg.WAV {
		return essence.NewWAVReader(r, cfg.Loop, essence.Audio(cfg.Audio), s.maxPayload())
	}
	return essence.NewTSReader(r, s.cfg.Input.Loop, s.safePayload())
}

func (in *fileInput) enable(on bool) (cleanUp func()) {
	// Activating a sender whose file has ended plays it again.
	if on == in.running && (in.err == nil || in.pipe) {
		return nil
	}
	in.running, in.timed = on, false
	in.timer.Stop()
	if in.player != nil && !in.pipe {
		cleanUp = in.player.Close
		in.player, in.next, in.err = nil, nil, nil
	}
	if on {
		if in.player == nil {
			in.player = spool.Play(in.open, in.pipe, in.parse, in.signal.Raise)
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

func (in *fileInput) due() time.Duration {
	s := in.sender
	if in.next == nil && in.err == nil {
		in.next, in.err = in.player.Next()
		if errors.Is(in.err, io.EOF) {
			s.log(slog.LevelInfo, "input file has ended")
		} else if in.err != nil {
			s.log(slog.LevelError, "input file cannot be played", "error", in.err)
		}
	}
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
	if !errors.Is(in.err, io.EOF) {
		stats.Error = errorText(in.err)
	}
}
