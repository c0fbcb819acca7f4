package essence

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"slices"
)

type wavReader struct {
	source io.Reader
	loop   bool
	audio  Audio
	size   int // of a payload
	err    error

	buffered *bufio.Reader    // nil until the first header is read
	data     io.LimitedReader // the samples left in this pass
	empty    bool             // this pass has given none yet
	samples  uint64           // returned so far
}

// NewWAVReader returns a reader of a WAV file, which must match a. Only the last payload may
// be short. With loop, r must be an io.Seeker, and the repeats follow without a gap.
func NewWAVReader(r io.Reader, loop bool, a Audio, maxPayload int) Reader {
	w := &wavReader{source: r, loop: loop, audio: a}
	w.size, w.err = a.payloadSize(maxPayload)
	return w
}

func (w *wavReader) Next(dst []byte) (Packet, error) {
	if w.err == nil && w.buffered == nil {
		w.buffered = bufio.NewReaderSize(w.source, 16<<10)
		w.err = w.open()
	}
	dst = slices.Grow(dst, w.size)
	payload, filled := dst[len(dst):][:w.size], 0
	for w.err == nil && filled < w.size {
		n, err := io.ReadFull(&w.data, payload[filled:])
		n -= n % w.audio.frameSize() // a file may be cut anywhere
		filled += n
		w.empty = w.empty && n == 0
		if w.err = err; isEOF(err) {
			w.err = w.repeat()
		}
	}
	if filled == 0 {
		return Packet{}, w.err
	}
	swapSamples(payload[:filled], w.audio.Bits)
	p := Packet{Payload: dst[:len(dst)+filled], At: perSecond(w.audio.Rate, 1).at(w.samples), Ticks: w.samples}
	w.samples += uint64(filled / w.audio.frameSize())
	return p, nil
}

func (w *wavReader) open() error {
	a, size, err := readWAVHeader(w.buffered)
	if err != nil {
		return err
	}
	if want := w.audio; a.Rate != want.Rate || a.Channels != want.Channels || a.Bits != want.Bits {
		return fmt.Errorf("the WAV file has %d channels of %d bits at %d Hz, but the sender has %d of %d bits at %d Hz",
			a.Channels, a.Bits, a.Rate, want.Channels, want.Bits, want.Rate)
	}
	w.data, w.empty = io.LimitedReader{R: w.buffered, N: size}, true
	return nil
}

// repeat starts the next pass, if there is one.
func (w *wavReader) repeat() error {
	if !w.loop {
		return io.EOF
	}
	if w.empty {
		return errors.New("cannot loop: the WAV file has no samples")
	}
	if err := rewind(w.source); err != nil {
		return err
	}
	w.buffered.Reset(w.source)
	return w.open()
}
