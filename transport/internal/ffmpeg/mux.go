package ffmpeg

import (
	"context"
	"encoding/binary"
	"errors"
	"io"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/essence"
)

// muxClock is the time of the timeline's origin on a transport stream's clock. It leaves room for what is decoded before that.
const muxClock = 10 * time.Second

var pcrBase = ratio{90000, 1}

// Mux gives put the file as a transport stream, in payloads of up to maxPayload bytes. Their times are TAI.
// The stream's clock runs on from pass to pass, and says where on the timeline each packet belongs.
func (f *Feed) Mux(ctx context.Context, maxPayload int, put func(essence.Packet)) {
	var latest time.Duration
	f.run(ctx, func(*Clip) bool { return true }, func() (err error) {
		var d decoders
		defer d.close()
		pass, offset := f.aim(f.clip.grid)
		if pass > f.last {
			return nil
		}
		clock := func(pass uint64) time.Duration { return muxClock + f.clip.grid.time(pass*f.clip.length) }
		began := time.Now()
		if d.current, err = f.decode(ctx, f.clip.muxArguments(offset, clock(pass))); err != nil {
			return err
		}
		for ; ; pass++ {
			at, err := firstPCR(d.current, clock(pass)+f.clip.grid.time(offset))
			if err != nil {
				return err
			}
			if f.playing.IsZero() {
				f.startUp = max(time.Since(began), clock(pass)+f.clip.grid.time(offset)-at) // A seek lands on an earlier key frame.
			}
			if err := f.begin(ctx); err != nil {
				return err
			}
			at += f.clip.grid.time(f.origin) - muxClock
			end := f.clip.grid.time(f.passStart(pass+1, f.clip.grid))
			prepare := func() {
				if !d.prepared && pass < f.last {
					d.prepare(f.decode(ctx, f.clip.muxArguments(0, clock(pass+1))))
				}
			}
			err = eachPayload(ctx, essence.NewTSReader(d.current, false, maxPayload, 0), func(p essence.Packet) error {
				// What follows the last PCR is timed by a guess, which must not hold up the next pass.
				due := min(at+p.At, end)
				if end-due <= overlap {
					prepare()
				}
				ok, err := f.admit(due, due+1)
				if ok {
					latest = max(latest, due)
					put(essence.Packet{Payload: p.Payload, At: latest, Ticks: pcrBase.nearest(latest)})
				}
				return err
			})
			if err != nil || pass == f.last {
				return err
			}
			prepare()
			if offset, began = 0, time.Now(); d.advance() != nil {
				return d.failure
			}
		}
	})
}

func eachPayload(ctx context.Context, r essence.Reader, use func(essence.Packet) error) error {
	var p essence.Packet
	var err error
	for ctx.Err() == nil && err == nil {
		if p, err = r.Next(p.Payload[:0]); err == nil {
			err = use(p)
		}
	}
	if errors.Is(err, io.EOF) {
		return nil
	}
	return errors.Join(err, ctx.Err())
}

// firstPCR looks ahead for a stream's first PCR, and returns it as the time nearest to about, since its 33 bits wrap in a day.
func firstPCR(d *decoder, about time.Duration) (time.Duration, error) {
	for end := essence.TSSize; end <= d.Size(); end += essence.TSSize {
		b, err := d.Peek(end)
		if err != nil {
			return 0, d.explain(err)
		}
		packet := b[end-essence.TSSize:]
		if _, ok := essence.ParsePCR(packet); ok {
			base := binary.BigEndian.Uint64(packet[6:]) >> 31
			ticks := int64((base-pcrBase.nearest(about))<<31) >> 31
			return about + time.Duration(ticks)*time.Second/time.Duration(pcrBase.num), nil
		}
	}
	return about, nil
}
