package transport

import (
	"context"
	"errors"
	"fmt"
	"image"
	"io"
	"slices"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/essence"
	"github.com/nmosnode/nmosnode/transport/internal/preview"
	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

// ErrNoPreview is wrapped by the error of Thumbnail or Listen that says why a stream cannot be seen or heard.
var ErrNoPreview = errors.New("the stream has no preview")

const (
	// pictureWait is how long a thumbnail waits, beyond the frame under way and its own.
	pictureWait = 2 * time.Second
	// listenPeriod is how often a listener takes its samples from the loop.
	listenPeriod = 40 * time.Millisecond
)

// previewTap is given a stream's packets on the loop, for as long as someone looks or listens.
type previewTap interface{ Packet(rtp.Packet) }

// Thumbnail returns the next frame that the sender sends, within 320 by 180 pixels. Its Description must be of
// uncompressed video. The loop only copies those pixels, and does nothing between calls.
func (s *Sender) Thumbnail(ctx context.Context) (image.Image, error) {
	return previewer{&s.endpoint, &s.stream}.thumbnail(ctx)
}

// Thumbnail is that of Sender, for the receiver's output.
func (r *Receiver) Thumbnail(ctx context.Context) (image.Image, error) {
	return previewer{&r.endpoint, &r.stream}.thumbnail(ctx)
}

// Listen writes one or two channels of the sender's L16 or L24 to w, as an endless WAV. Channels count from 1, and
// the default is the first two. It returns nil once the Description changes. A slow w misses samples, and delays nothing.
func (s *Sender) Listen(ctx context.Context, w io.Writer, channels []int) error {
	return previewer{&s.endpoint, &s.stream}.listen(ctx, w, channels)
}

// Listen is that of Sender, for the receiver's output.
func (r *Receiver) Listen(ctx context.Context, w io.Writer, channels []int) error {
	return previewer{&r.endpoint, &r.stream}.listen(ctx, w, channels)
}

// previewer taps the stream of an endpoint.
type previewer struct {
	*endpoint
	stream *inspection
}

func (p previewer) description() (d Description, err error) {
	err = p.do(func() { d = p.stream.inspector.Description() })
	return d, err
}

func (p previewer) attach(t previewTap) (detach func()) {
	p.worker.Do(func() { p.stream.previews = append(p.stream.previews, t) })
	return func() {
		p.worker.Do(func() {
			p.stream.previews = slices.DeleteFunc(p.stream.previews, func(other previewTap) bool { return other == t })
		})
	}
}

func (p previewer) thumbnail(ctx context.Context) (image.Image, error) {
	d, err := p.description()
	if err != nil {
		return nil, err
	}
	picture, err := preview.NewPicture(d)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrNoPreview, err)
	}
	defer p.attach(picture)()
	select {
	case <-ctx.Done():
		return nil, ctx.Err()
	case <-time.After(pictureWait + 2*min(d.FramePeriod, pictureWait)):
		return nil, fmt.Errorf("%w: no frame has come", ErrNoPreview)
	case <-picture.Done():
		return picture.Image(), nil
	}
}

func (p previewer) listen(ctx context.Context, w io.Writer, channels []int) error {
	d, err := p.description()
	if err != nil {
		return err
	}
	sound, err := preview.NewSound(d, channels)
	if err != nil {
		return fmt.Errorf("%w: %w", ErrNoPreview, err)
	}
	defer p.attach(sound)()
	wav, ticker := essence.NewWAVWriter(w, sound.Audio), time.NewTicker(listenPeriod)
	defer ticker.Stop()
	var samples []byte
	for same := true; same; {
		if _, err := wav.Write(samples); err != nil {
			return err
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-ticker.C:
		}
		if err := p.do(func() { samples, same = sound.Take(), p.stream.inspector.Description() == d }); err != nil {
			return err
		}
	}
	return nil
}
