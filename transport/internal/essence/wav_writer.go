package essence

import (
	"encoding/binary"
	"fmt"
	"io"
)

// maxWAVRate is the highest sample rate in use.
const maxWAVRate = 768_000

// WAVWriter turns L16 or L24 payloads into a WAV file. Until Close its header says that the
// length is unknown, so the file plays even if the writer never gets that far.
type WAVWriter struct {
	w       io.Writer
	audio   Audio
	header  int    // bytes of it written: all or none
	size    int64  // bytes of whole frames written
	excess  int    // bytes written beyond them
	partial []byte // the start of a frame, and room to convert in
}

// ValidateWAV reports why a WAV file cannot hold a.
func ValidateWAV(a Audio) error {
	if a.Rate < 1 || a.Rate > maxWAVRate {
		return fmt.Errorf("sample rate %d Hz: want 1 to %d", a.Rate, maxWAVRate)
	}
	return a.validateFrame()
}

// NewWAVWriter returns a writer of audio as a describes. It writes nothing yet.
func NewWAVWriter(w io.Writer, a Audio) *WAVWriter { return &WAVWriter{w: w, audio: a} }

// Write takes big-endian samples, in pieces of any size, and writes whole frames.
// After an error it drops the rest, and the caller must remove the Excess.
func (w *WAVWriter) Write(payload []byte) (int, error) {
	if err := w.start(); err != nil {
		return 0, err
	}
	b, frame := append(w.partial, payload...), w.audio.frameSize()
	whole := len(b) - len(b)%frame
	swapSamples(b[:whole], w.audio.Bits)
	n, err := w.w.Write(b[:whole])
	w.excess = n % frame
	w.size += int64(n - w.excess)
	w.partial = b[:copy(b, b[whole:])]
	if err != nil {
		return min(n-w.excess, len(payload)), err
	}
	return len(payload), nil
}

// Fill writes n frames of silence. After an error the caller must remove the Excess.
func (w *WAVWriter) Fill(n int64) error {
	frame := int64(w.audio.frameSize())
	for ; n > 0; n -= int64(len(silence)) / frame {
		if _, err := w.Write(silence[:min(n, int64(len(silence))/frame)*frame]); err != nil {
			return err
		}
	}
	return nil
}

// silence is never written to.
var silence [64 << 10]byte

// Length returns how many frames are written.
func (w *WAVWriter) Length() int64 { return w.size / int64(w.audio.frameSize()) }

// Excess returns how many bytes the last call left at the end that make no whole frame or header.
func (w *WAVWriter) Excess() int { return w.excess }

// Close puts the lengths in the header, if the destination can seek and they fit in 32 bits.
// It does not close the destination.
func (w *WAVWriter) Close() error {
	if err := w.start(); err != nil {
		return err
	}
	file, ok := w.w.(io.WriteSeeker)
	if !ok || w.size+int64(w.header) >= wavUnknownSize {
		return nil
	}
	end, err := file.Seek(0, io.SeekCurrent)
	start := end - w.size - int64(w.header)
	if err != nil || start < 0 {
		return nil // a pipe or a device
	}
	if w.size%2 == 1 {
		if _, err := file.Write([]byte{0}); err != nil { // RIFF pads chunks to even lengths
			w.excess = w.audio.frameSize() // The disk is full, so the last frame makes way.
			w.size -= int64(w.excess)
		}
	}
	if _, err := file.Seek(start, io.SeekStart); err != nil {
		return err
	}
	if _, err := file.Write(wavHeader(w.audio, uint32(w.size))); err != nil {
		return err
	}
	_, err = file.Seek(end, io.SeekStart)
	return err
}

// start writes the header, unless that is done.
func (w *WAVWriter) start() error {
	if w.excess = 0; w.header > 0 {
		return nil
	}
	if err := ValidateWAV(w.audio); err != nil {
		return fmt.Errorf("cannot write WAV: %w", err)
	}
	n, err := w.w.Write(wavHeader(w.audio, wavUnknownSize))
	if err != nil {
		w.excess = n
		return err
	}
	w.header = n
	return nil
}

// The plain header leaves the meaning of more than two channels undefined.
const (
	wavPlainHeader      = 44
	wavExtensibleHeader = 68
)

func wavHeaderSize(a Audio) int {
	if a.Channels > 2 {
		return wavExtensibleHeader
	}
	return wavPlainHeader
}

func wavHeader(a Audio, dataSize uint32) []byte {
	le, size := binary.LittleEndian, wavHeaderSize(a)
	riffSize, tag := uint32(wavUnknownSize), uint16(wavPCM)
	if dataSize != wavUnknownSize {
		riffSize = uint32(size) - 8 + dataSize + dataSize%2
	}
	if size == wavExtensibleHeader {
		tag = wavExtensible
	}
	b := le.AppendUint32([]byte("RIFF"), riffSize)
	b = le.AppendUint32(append(b, "WAVEfmt "...), uint32(size-28))
	b = le.AppendUint16(b, tag)
	b = le.AppendUint16(b, uint16(a.Channels))
	b = le.AppendUint32(b, uint32(a.Rate))
	b = le.AppendUint32(b, uint32(a.Rate*a.frameSize()))
	b = le.AppendUint16(b, uint16(a.frameSize()))
	b = le.AppendUint16(b, uint16(a.Bits))
	if tag == wavExtensible {
		b = le.AppendUint16(b, 22)             // bytes that follow
		b = le.AppendUint16(b, uint16(a.Bits)) // valid bits
		b = le.AppendUint32(b, 0)              // no loudspeaker positions
		b = append(le.AppendUint16(b, wavPCM), wavGUIDTail...)
	}
	return le.AppendUint32(append(b, "data"...), dataSize)
}
