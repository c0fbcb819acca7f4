package essence

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"

	"github.com/nmosnode/nmosnode/transport/internal/pixel"
)

const (
	// Y4MMagic starts a YUV4MPEG2 stream.
	Y4MMagic = "YUV4MPEG2 "
	// maxY4MLine bounds the header of a stream and that of a frame.
	maxY4MLine = 1024
)

// ReadY4MHeader reads the header of a stream. Its errors name the FFmpeg option that mends the stream.
// It returns io.EOF if there is not one byte.
func ReadY4MHeader(r *bufio.Reader) (FrameFormat, error) {
	start, err := r.Peek(len(Y4MMagic))
	switch {
	case !strings.HasPrefix(Y4MMagic, string(start)):
		return FrameFormat{}, errors.New("not Y4M: write it with FFmpeg's -f yuv4mpegpipe, or describe bare frames with video.layout")
	case len(start) == 0:
		return FrameFormat{}, err
	}
	line, err := readY4MLine(r)
	if errors.Is(err, io.EOF) {
		return FrameFormat{}, errors.New("the Y4M ends within its header")
	} else if err != nil {
		return FrameFormat{}, err
	}
	return parseY4M(strings.Fields(line)[1:])
}

// ErrY4MHeader says that the header of another stream stands where that of a frame was due. It is left unread.
var ErrY4MHeader = errors.New("another Y4M stream begins")

// ReadY4MFrameHeader reads the line before a frame. It returns io.EOF if there is not one byte.
func ReadY4MFrameHeader(r *bufio.Reader) error {
	const mark = "FRAME"
	switch start, err := r.Peek(len(mark)); {
	case len(start) == 0:
		return err
	case err != nil:
		return cutShort(err)
	case string(start) == Y4MMagic[:len(mark)]:
		return ErrY4MHeader
	case string(start) != mark:
		return errors.New("the Y4M is damaged, or is followed by something else: a frame does not start with FRAME")
	}
	_, err := readY4MLine(r)
	return cutShort(err)
}

// readY4MLine reads a header, without its line feed.
func readY4MLine(r *bufio.Reader) (string, error) {
	var line []byte
	for len(line) < maxY4MLine {
		b, err := r.ReadByte()
		if err != nil || b == '\n' {
			return string(line), err
		}
		line = append(line, b)
	}
	return "", fmt.Errorf("a Y4M header is longer than %d bytes", maxY4MLine)
}

func parseY4M(tags []string) (FrameFormat, error) {
	var h FrameFormat
	sampling, scan := "420jpeg", "p" // the format's defaults
	for _, tag := range tags {
		var err error
		switch value := tag[1:]; tag[0] {
		case 'W':
			h.Width, err = y4mNumber(value)
		case 'H':
			h.Height, err = y4mNumber(value)
		case 'F':
			h.RateNum, h.RateDen, err = y4mRatio(value)
		case 'A':
			h.PixelWidth, h.PixelHeight, err = y4mRatio(value)
		case 'I':
			scan = value
		case 'C':
			sampling = value
		case 'X':
			h.FullRange = h.FullRange || value == "COLORRANGE=FULL"
		}
		if err != nil {
			return FrameFormat{}, fmt.Errorf("the Y4M header has %.20q, which is not a number", tag)
		}
	}
	switch sampling {
	case "422":
		h.Layout = pixel.Planar8
	case "422p10":
		h.Layout = pixel.Planar10
	default:
		return FrameFormat{}, fmt.Errorf("the Y4M is %.20q, not 4:2:2 of 8 or 10 bits: write it with FFmpeg's -pix_fmt yuv422p10le -strict -1", "C"+sampling)
	}
	switch scan {
	case "p", "?":
	case "t":
		h.Interlaced = true
	case "b":
		return FrameFormat{}, errors.New("the Y4M has its bottom field first, and ST 2110-20 the top one: write it with FFmpeg's -vf fieldorder=tff")
	default:
		return FrameFormat{}, fmt.Errorf("the Y4M is %.20q, neither progressive nor of one field order: write it with FFmpeg's -field_order tt or -field_order progressive", "I"+scan)
	}
	if err := h.Validate(); err != nil {
		return FrameFormat{}, fmt.Errorf("the Y4M has %w; FFmpeg's -s and -r set the size and the rate", err)
	}
	return h, nil
}

func y4mNumber(text string) (int, error) {
	n, err := strconv.ParseUint(text, 10, 31)
	return int(n), err
}

// y4mRatio returns a ratio in its lowest terms, and zeros for one that is not known.
func y4mRatio(text string) (num, den int, err error) {
	top, bottom, _ := strings.Cut(text, ":")
	if num, err = y4mNumber(top); err == nil {
		den, err = y4mNumber(bottom)
	}
	if err != nil || num == 0 || den == 0 {
		return 0, 0, err
	}
	d := int(gcd(uint64(num), uint64(den)))
	return num / d, den / d, nil
}
