package ffmpeg

import (
	"bytes"
	"context"
	"io"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/essence"
	"github.com/nmosnode/nmosnode/transport/internal/pixel"
	"github.com/nmosnode/nmosnode/transport/internal/playout"
)

// A pass that is shorter and smaller than this is kept in memory, since FFmpeg may take longer to start.
const (
	keptLength = time.Second
	keptSize   = 64 << 20
)

// Frames takes frames, as a playout.Queue does.
type Frames interface {
	Buffer(context.Context) []byte
	Put(playout.Frame)
}

// Video puts the file's frames in q, at the size of v.
func (f *Feed) Video(ctx context.Context, v essence.Video, q Frames) {
	planar := make([]byte, pixel.Planar10.FrameSize(v.Width, v.Height))
	fits := func(c *Clip) bool {
		return c.video != nil && c.grid == reduced(uint64(v.RateNum), uint64(v.RateDen)) && (f.Described == nil || c.Picture.scalesTo(f.Described.Picture))
	}
	f.run(ctx, fits, func() error {
		r := reel{Feed: f, rate: f.clip.grid, size: len(planar), arguments: func(from uint64) []string { return f.clip.videoArguments(v, from) }}
		return r.play(ctx, planar, func(slot uint64) {
			if wire := q.Buffer(ctx); wire != nil {
				pixel.Planar10.Pack(wire, planar, v.Width, v.Height)
				q.Put(playout.Frame{Data: wire, Origin: f.origin, Number: slot - f.origin})
			}
		})
	})
}

// Audio gives put the file's sound in payloads of a. Their times are TAI.
func (f *Feed) Audio(ctx context.Context, a essence.Audio, put func(essence.Packet)) {
	rate, size := ratio{uint64(a.Rate), 1}, a.Channels*a.Bits/8
	payload := make([]byte, a.PacketSamples()*size)
	f.run(ctx, func(c *Clip) bool { return len(c.audio) > 0 }, func() error {
		r := reel{Feed: f, rate: rate, size: size, arguments: func(from uint64) []string { return f.clip.audioArguments(a, from, f.stuck) }}
		return r.play(ctx, payload, func(sample uint64) { put(essence.Packet{Payload: payload, At: rate.time(sample), Ticks: sample}) })
	})
}

// reel joins the passes of a clip into one run of frames or samples, which it calls units. It takes from each process
// just as many as the timeline has room for, so a track cannot drift from its partner, whatever its own length.
type reel struct {
	*Feed
	rate      ratio
	size      int // of a unit, in bytes
	arguments func(from uint64) []string

	// next is the number since 1970 of the next unit, which is in pass.
	pass, next uint64
	decoders
	// kept is the whole of a short pass, in place of the decoders.
	kept []byte
}

// play fills block again and again, and tells emit the number of its first unit.
func (r *reel) play(ctx context.Context, block []byte, emit func(first uint64)) error {
	defer r.close()
	var offset uint64
	if r.pass, offset = r.aim(r.rate); r.pass > r.last {
		return nil
	}
	began := time.Now()
	if err := r.open(ctx, offset); err != nil {
		return err
	}
	r.startUp = time.Since(began)
	if err := r.begin(ctx); err != nil {
		return err
	}
	r.next = r.passStart(r.pass, r.rate) + offset
	for r.pass <= r.last && ctx.Err() == nil {
		first := r.next
		if err := r.read(ctx, block); err != nil {
			return err
		}
		if ok, err := r.admit(r.rate.time(first), r.rate.time(r.next)); err != nil {
			return err
		} else if ok {
			emit(first)
		}
	}
	return nil
}

// open returns once the first unit has been decoded.
func (r *reel) open(ctx context.Context, offset uint64) (err error) {
	units := r.clip.grid.convert(r.clip.length, r.rate)
	if r.rate != r.clip.grid {
		units++ // A pass may be rounded either way.
	}
	keep := r.pass < r.last && r.rate.time(units) < keptLength && int(units)*r.size <= keptSize
	if keep {
		offset = 0
	}
	if r.current, err = r.decode(ctx, r.arguments(offset)); err != nil {
		return err
	}
	if keep {
		r.kept = make([]byte, int(units)*r.size)
		_, err = io.ReadFull(r.current, r.kept)
	} else {
		_, err = r.current.Peek(1)
	}
	return r.current.explain(err)
}

// read fills block with the next units, and with silence after the last.
func (r *reel) read(ctx context.Context, block []byte) error {
	for len(block) > 0 && r.pass <= r.last {
		start, end := r.passStart(r.pass, r.rate), r.passStart(r.pass+1, r.rate)
		if r.next == end {
			if err := r.turn(ctx); err != nil {
				return err
			}
			continue
		}
		if r.kept == nil && !r.prepared && r.pass < r.last && r.rate.time(end-r.next) <= overlap {
			r.prepare(r.decode(ctx, r.arguments(0)))
		}
		var source io.Reader = r.current
		if r.kept != nil {
			source = bytes.NewReader(r.kept[int(r.next-start)*r.size:])
		}
		units := min(uint64(len(block)/r.size), end-r.next)
		n, err := io.ReadFull(source, block[:int(units)*r.size])
		if err != nil {
			return r.current.explain(err)
		}
		if block, r.next = block[n:], r.next+units; r.next == end && r.pass == r.last {
			r.pass++
		}
	}
	clear(block)
	return nil
}

// turn moves on to the next pass.
func (r *reel) turn(ctx context.Context) error {
	if r.pass++; r.kept != nil {
		return r.checkFile()
	}
	if !r.prepared {
		r.prepare(r.decode(ctx, r.arguments(0)))
	}
	return r.advance()
}
