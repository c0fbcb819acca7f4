package essence

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"time"
)

const (
	wavPCM        = 0x0001
	wavExtensible = 0xFFFE
	// wavUnknownSize stands for a length that the writer of a stream could not know.
	wavUnknownSize = math.MaxUint32
	// maxWAVHeader bounds the chunks skipped on the way to the samples.
	maxWAVHeader = 64 << 20
)

// wavGUIDTail follows the format tag in the subformat of an extensible header.
const wavGUIDTail = "\x00\x00\x00\x00\x10\x00\x80\x00\x00\xAA\x00\x38\x9B\x71"

var errNotWAV = errors.New("not a WAV file: it does not start with a RIFF WAVE header")

// ProbeWAV reads the header of a WAV file, and proposes a packet time of 1 ms. Another kind
// of file is no error; a WAV file that is not 16- or 24-bit PCM is.
func ProbeWAV(r io.Reader) (a Audio, isWAV bool, err error) {
	a, _, err = readWAVHeader(r)
	if errors.Is(err, errNotWAV) {
		return Audio{}, false, nil
	}
	if err != nil {
		return Audio{}, false, err
	}
	a.PacketTime = time.Millisecond
	return a, true, nil
}

const wavSignatureSize = 12

func isWAVSignature(b []byte) bool {
	form := string(b[:4])
	return (form == "RIFF" || form == "RF64" || form == "BW64") && string(b[8:wavSignatureSize]) == "WAVE"
}

// readWAVHeader reads up to the first sample. size is the bytes of samples, or
// math.MaxInt64 if they run to the end of the input.
func readWAVHeader(r io.Reader) (a Audio, size int64, err error) {
	var buf [40]byte // the longest part that is parsed, an extensible format
	if _, err := io.ReadFull(r, buf[:wavSignatureSize]); err != nil && !isEOF(err) {
		return a, 0, err
	}
	if !isWAVSignature(buf[:]) {
		return a, 0, errNotWAV
	}
	longSize := int64(math.MaxInt64)
	for read := int64(0); read < maxWAVHeader; {
		if _, err := io.ReadFull(r, buf[:8]); err != nil {
			return a, 0, wavHeaderError(err)
		}
		id, length := [4]byte(buf[:4]), int64(binary.LittleEndian.Uint32(buf[4:]))
		if string(id[:]) == "data" {
			if a.Rate == 0 {
				return a, 0, errors.New("WAV header: no fmt chunk before the samples")
			}
			if isStreamedSize(length) {
				return a, longSize, nil
			}
			return a, length, nil
		}
		padded := length + length%2
		read += 8 + padded
		if read >= maxWAVHeader {
			break
		}
		body := buf[:min(length, int64(len(buf)))]
		if _, err := io.ReadFull(r, body); err != nil {
			return a, 0, wavHeaderError(err)
		}
		if _, err := io.CopyN(io.Discard, r, padded-int64(len(body))); err != nil {
			return a, 0, wavHeaderError(err)
		}
		switch string(id[:]) {
		case "fmt ":
			if a, err = parseWAVFormat(body); err != nil {
				return a, 0, wavHeaderError(err)
			}
		case "ds64": // RF64 keeps its lengths here (EBU Tech 3306)
			if len(body) >= 16 && int64(binary.LittleEndian.Uint64(body[8:])) > 0 {
				longSize = int64(binary.LittleEndian.Uint64(body[8:]))
			}
		}
	}
	return a, 0, fmt.Errorf("WAV header: no samples in the first %d MiB", maxWAVHeader>>20)
}

// isStreamedSize recognises what programs put for the length when they write to a pipe:
// nothing, the largest value, or a value near 2 GiB.
func isStreamedSize(n int64) bool {
	return n == 0 || n == wavUnknownSize || n >= 0x7FFF0000 && n <= 0x80000000
}

func parseWAVFormat(b []byte) (Audio, error) {
	if len(b) < 16 {
		return Audio{}, fmt.Errorf("a fmt chunk of %d bytes is too short", len(b))
	}
	le := binary.LittleEndian
	tag := le.Uint16(b)
	if tag == wavExtensible && len(b) >= 40 && bytes.Equal(b[26:40], []byte(wavGUIDTail)) {
		tag = le.Uint16(b[24:])
	}
	if tag != wavPCM {
		return Audio{}, fmt.Errorf("format %#04x is not integer PCM: convert the file to 16- or 24-bit PCM", tag)
	}
	a := Audio{Channels: int(le.Uint16(b[2:])), Rate: int(int32(le.Uint32(b[4:]))), Bits: int(le.Uint16(b[14:]))}
	if err := a.validateFrame(); err != nil {
		return Audio{}, err
	}
	if a.Rate <= 0 {
		return Audio{}, fmt.Errorf("sample rate %d Hz", a.Rate)
	}
	if align := int(le.Uint16(b[12:])); align != a.frameSize() {
		return Audio{}, fmt.Errorf("blocks of %d bytes do not match %d channels of %d bits", align, a.Channels, a.Bits)
	}
	return a, nil
}

func wavHeaderError(err error) error {
	if isEOF(err) {
		return errors.New("WAV header: the file ends before its samples")
	}
	return fmt.Errorf("WAV header: %w", err)
}

func isEOF(err error) bool { return errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) }

// swapSamples turns whole samples from little-endian to big-endian, or back.
func swapSamples(b []byte, bits int) {
	size := bits / 8
	for i := 0; i+size <= len(b); i += size {
		b[i], b[i+size-1] = b[i+size-1], b[i]
	}
}
