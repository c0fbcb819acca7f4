package essence

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"time"
)

const (
	wavPCM        = 0x0001
	wavFloat      = 0x0003
	wavExtensible = 0xFFFE
	// wavUnknownSize stands for a length that the writer of a stream could not know.
	wavUnknownSize = math.MaxUint32
	// maxWAVHeader bounds the chunks skipped on the way to the samples.
	maxWAVHeader = 64 << 20

	wavSignatureSize, chunkHeaderSize = 12, 8
)

// These follow the format tag in the subformat of an extensible header.
const (
	wavGUIDTail       = "\x00\x00\x00\x00\x10\x00\x80\x00\x00\xAA\x00\x38\x9B\x71"
	ambisonicGUIDTail = "\x00\x00\x21\x07\xD3\x11\x86\x44\xC8\xC1\xCA\x00\x00\x00"
)

var errNotWAV = errors.New("not a WAV file: it does not start with a RIFF WAVE header")

// ProbeWAV reads the header of a WAV file, and returns its audio as it is sent, with a packet time of 1 ms.
// Another kind of file is no error; a WAV file that is neither integer nor floating-point PCM is.
func ProbeWAV(r io.Reader) (a Audio, isWAV bool, err error) {
	h, err := readWAVHeader(r)
	if errors.Is(err, errNotWAV) {
		return Audio{}, false, nil
	}
	if err != nil {
		return Audio{}, false, err
	}
	h.audio.PacketTime = time.Millisecond
	return h.audio, true, nil
}

func isWAVSignature(b []byte) bool {
	form := string(b[:4])
	return (form == "RIFF" || form == "RF64" || form == "BW64") && string(b[8:wavSignatureSize]) == "WAVE"
}

// wavStart is what precedes the samples.
type wavStart struct {
	audio  Audio // as it is sent
	sample wavSample
	// size is the bytes of samples, or math.MaxInt64 if they run to the end of the input.
	size int64
	// afterEmpty is what the file says that it holds beyond a data chunk of length 0.
	afterEmpty int64
}

// readWAVHeader reads up to the first sample.
func readWAVHeader(r io.Reader) (h wavStart, err error) {
	le := binary.LittleEndian
	var buf [40]byte // the longest part that is parsed, an extensible format
	if _, err := io.ReadFull(r, buf[:wavSignatureSize]); err != nil && !isEOF(err) {
		return h, err
	}
	if !isWAVSignature(buf[:]) {
		return h, errNotWAV
	}
	h.size = math.MaxInt64
	end := chunkHeaderSize + int64(le.Uint32(buf[4:]))
	for read, odd := int64(wavSignatureSize), false; ; {
		id, length, n, err := readChunkHeader(r, odd)
		if err != nil {
			return h, wavHeaderError(err)
		}
		if read += n; id == "data" {
			switch {
			case h.audio.Rate == 0:
				return h, errors.New("WAV header: no fmt chunk before the samples")
			case !isStreamedSize(length):
				h.size = length
			case h.size == math.MaxInt64 && !isStreamedSize(end-chunkHeaderSize) && (length == 0 || length == wavUnknownSize):
				h.afterEmpty = end - read
			}
			return h, nil
		}
		if read, odd = read+length, length%2 == 1; read >= maxWAVHeader {
			return h, fmt.Errorf("WAV header: no samples in the first %d MiB", maxWAVHeader>>20)
		}
		body := buf[:min(length, int64(len(buf)))]
		if _, err := io.ReadFull(r, body); err != nil {
			return h, wavHeaderError(err)
		}
		if _, err := io.CopyN(io.Discard, r, length-int64(len(body))); err != nil {
			return h, wavHeaderError(err)
		}
		switch {
		case id == "fmt ":
			if h.audio, h.sample, err = parseWAVFormat(body); err != nil {
				return h, wavHeaderError(err)
			}
		case id == "ds64" && len(body) >= 16: // RF64 keeps its lengths here (EBU Tech 3306)
			end = chunkHeaderSize + int64(le.Uint64(body)&(1<<62-1))
			if size := int64(le.Uint64(body[8:])); size > 0 {
				h.size = size
			}
		}
	}
}

// readChunkHeader also returns how many bytes it read. RIFF pads a chunk of odd length, but some writers do not,
// and some leave any value in the pad.
func readChunkHeader(r io.Reader, afterOdd bool) (id string, length, n int64, err error) {
	b := make([]byte, chunkHeaderSize+1)
	if _, err := io.ReadFull(r, b[:chunkHeaderSize]); err != nil {
		return "", 0, 0, err
	}
	if n = chunkHeaderSize; afterOdd && (!isChunkID(b) || slices.Contains(commonChunks, string(b[1:5]))) {
		if _, err := io.ReadFull(r, b[chunkHeaderSize:]); err != nil {
			return "", 0, 0, err
		}
		b, n = b[1:], n+1
	}
	return string(b[:4]), int64(binary.LittleEndian.Uint32(b[4:])), n, nil
}

var commonChunks = []string{"data", "fmt ", "fact", "LIST", "JUNK", "bext", "iXML", "axml", "chna", "cue ", "id3 ", "PEAK"}

// isChunkID reports whether b starts with four printable characters, of which the first is no space.
func isChunkID(b []byte) bool {
	return b[0] != ' ' && !slices.ContainsFunc(b[:4], func(c byte) bool { return c < ' ' || c > '~' })
}

// isStreamedSize recognises what programs put for the length when they write to a pipe:
// nothing, the largest value, or a value near 2 GiB.
func isStreamedSize(n int64) bool {
	return n == 0 || n == wavUnknownSize || n >= 0x7FFF0000 && n <= 0x80000000
}

var wavCodecs = map[uint16]string{
	0x02: "ADPCM", 0x06: "A-law", 0x07: "µ-law", 0x11: "ADPCM", 0x31: "GSM", 0x50: "MPEG audio", 0x55: "MP3", 0x2000: "AC-3", 0x2001: "DTS",
}

func parseWAVFormat(b []byte) (Audio, wavSample, error) {
	if len(b) < 16 {
		return Audio{}, wavSample{}, fmt.Errorf("a fmt chunk of %d bytes is too short", len(b))
	}
	le := binary.LittleEndian
	tag, align, bits := le.Uint16(b), int(le.Uint16(b[12:])), int(le.Uint16(b[14:]))
	if tag == wavExtensible && len(b) >= 40 && (string(b[26:40]) == wavGUIDTail || string(b[26:40]) == ambisonicGUIDTail) {
		tag = le.Uint16(b[24:])
	}
	s := wavSample{size: (bits + 7) / 8, float: tag == wavFloat}
	a := Audio{Channels: int(le.Uint16(b[2:])), Rate: int(int32(le.Uint32(b[4:]))), Bits: s.sentBits()}
	var err error
	switch {
	case tag != wavPCM && tag != wavFloat:
		err = fmt.Errorf("format %#04x is %s, not PCM", tag, cmp.Or(wavCodecs[tag], "coded audio"))
	case s.float && bits != 32 && bits != 64:
		err = fmt.Errorf("floating-point samples of %d bits: want 32 or 64", bits)
	case !s.float && (bits < 8 || bits > 32):
		err = fmt.Errorf("integer samples of %d bits: want 8 to 32", bits)
	case a.Rate <= 0:
		err = fmt.Errorf("sample rate %d Hz", a.Rate)
	// With 24 bits in 4 bytes, ALSA means the low three and Cool Edit floating point.
	case align != a.Channels*s.size:
		err = fmt.Errorf("blocks of %d bytes do not match %d channels of %d bits", align, a.Channels, bits)
	default:
		err = a.validateFrame()
	}
	return a, s, err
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
