package essence

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
)

type wavReader struct {
	source io.Reader
	loop   bool
	audio  Audio
	err    error

	buffered *bufio.Reader // nil until the first header is read
	sample   wavSample     // of this file
	raw      []byte        // room for a payload's samples as the file has them
	left     int64         // the most bytes of samples that this file still has
	streamed bool          // its header does not give that
	empty    bool          // there have been no samples since the start of the input
	samples  uint64        // returned so far
}

// NewWAVReader returns a reader of a WAV file, which must match a. Only the last payload may
// be short. Files that follow one another, as on a pipe whose writer restarts, play as one.
// With loop, r must be an io.Seeker, and the repeats follow without a gap.
func NewWAVReader(r io.Reader, loop bool, a Audio, maxPayload int) Reader {
	w := &wavReader{source: r, loop: loop, audio: a}
	if w.err = a.Fit(maxPayload); w.err == nil {
		const longestSample = 8
		w.raw = make([]byte, a.PacketSamples()*a.Channels*longestSample)
	}
	return w
}

func (w *wavReader) Resume() bool {
	if w.buffered == nil {
		return false // The sender's own audio is at fault.
	}
	// With nothing left of this file, Next looks for the one that follows.
	w.err, w.left, w.samples, w.sample = nil, 0, 0, wavSample{size: w.audio.Bits / 8}
	return true
}

func (w *wavReader) Next(dst []byte) (Packet, error) {
	if w.err == nil && w.buffered == nil {
		w.buffered = bufio.NewReaderSize(w.source, max(16<<10, 2*len(w.raw)))
		w.empty, w.err = true, w.open()
	}
	frames := 0
	for want := w.audio.PacketSamples(); w.err == nil && frames < want; {
		frame := w.audio.Channels * w.sample.size
		n, err := w.read(w.raw[:(want-frames)*frame])
		n /= frame // a file may be cut anywhere
		dst, frames = w.sample.appendSent(dst, w.raw[:n*frame]), frames+n
		w.empty = w.empty && n == 0
		w.err = err
		if errors.Is(err, io.EOF) {
			w.err = w.nextPass()
		}
	}
	if frames == 0 {
		return Packet{}, w.err
	}
	p := Packet{Payload: dst, At: perSecond(w.audio.Rate, 1).at(w.samples), Ticks: w.samples}
	w.samples += uint64(frames)
	return p, nil
}

func (w *wavReader) open() error {
	// What is no header stays unread, for one may begin inside it.
	if b, err := w.buffered.Peek(wavSignatureSize); err == nil && !isWAVSignature(b) {
		return errNotWAV
	}
	var header io.Reader = w.buffered
	if _, isFile := w.source.(io.Seeker); !isFile {
		// A writer may stop within its header, which must not swallow that of the next.
		w.left, w.streamed = math.MaxInt64, false
		header = io.MultiReader(io.LimitReader(w.buffered, wavSignatureSize), readerFunc(w.read))
	}
	h, err := readWAVHeader(header)
	if err != nil {
		return err
	}
	if a, want := h.audio, w.audio; a.Rate != want.Rate || a.Channels != want.Channels || a.Bits != want.Bits {
		return fmt.Errorf("the WAV file has %d channels of %d bits at %d Hz, but the sender has %d of %d bits at %d Hz",
			a.Channels, a.Bits, a.Rate, want.Channels, want.Bits, want.Rate)
	}
	w.left, w.sample, w.streamed = h.size, h.sample, h.size == math.MaxInt64
	if w.chunkFollows(h.afterEmpty) {
		w.left = 0
	}
	return nil
}

// chunkFollows reports whether a chunk of at most so many bytes comes next. It tells an empty
// data chunk from one whose length was never filled in.
func (w *wavReader) chunkFollows(room int64) bool {
	if room < chunkHeaderSize {
		return false
	}
	b, err := w.buffered.Peek(chunkHeaderSize)
	return err == nil && isChunkID(b) && chunkHeaderSize+int64(binary.LittleEndian.Uint32(b[4:])) <= room
}

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(b []byte) (int, error) { return f(b) }

// read fills b with samples, or returns io.EOF with the last of this file's.
func (w *wavReader) read(b []byte) (int, error) {
	n, err := w.beforeHeader(int(min(int64(len(b)), w.left)))
	if w.streamed {
		// GStreamer ends a stream of unknown length with its tags.
		if samples, _ := w.before(n, "LIST", "INFO"); samples < n {
			n, err = samples, nil
		}
	}
	n, _ = w.buffered.Read(b[:n]) // already buffered
	w.left -= int64(n)
	if err == nil && n < len(b) {
		err = io.EOF
	}
	return n, err
}

// beforeHeader buffers up to n bytes, and returns how many of them precede the next WAV header.
func (w *wavReader) beforeHeader(n int) (int, error) { return w.before(n, "RIFF", "WAVE") }

// before is the same for the next chunk of any id and form.
func (w *wavReader) before(n int, id, form string) (int, error) {
	b, err := w.buffered.Peek(n)
	n = len(b)
	for i := 0; ; i++ {
		skip := bytes.IndexByte(b[i:n], id[0])
		if skip < 0 {
			return n, err
		}
		// Reading further could block, so it takes the start of a header to do so.
		i += skip
		if start := b[i:min(n, i+4)]; id[:len(start)] == string(start) {
			b, _ = w.buffered.Peek(max(n, i+wavSignatureSize))
			if len(b) >= i+wavSignatureSize && string(b[i:i+4]) == id && string(b[i+chunkHeaderSize:i+wavSignatureSize]) == form {
				return i, nil
			}
		}
	}
}

// nextPass moves on to the file that follows, or else back to the start for a loop.
func (w *wavReader) nextPass() error {
	for {
		n, err := w.beforeHeader(max(1, w.buffered.Buffered()/2))
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return err
		} else if n == 0 {
			return w.open()
		}
		_, _ = w.buffered.Discard(n) // already buffered
	}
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
	w.empty = true
	return w.open()
}
