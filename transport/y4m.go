package transport

import (
	"bufio"
	"os"

	"github.com/nmosnode/nmosnode/transport/internal/essence"
)

// Y4MHeader is what the header of a YUV4MPEG2 stream says of its frames.
type Y4MHeader struct {
	Video     Video
	FullRange bool
	// PixelWidth:PixelHeight is the shape of a pixel, or zero if it is not stated.
	PixelWidth, PixelHeight int
}

// HeaderWatcher learns what an input of Y4M holds, which may change from one writer or playing to the next.
type HeaderWatcher interface {
	// Header is called before the first frame that h describes is sent, and after the last that it does not.
	// An error refuses the stream. It is called on a goroutine for which the Sender's Close waits.
	Header(h Y4MHeader) error
}

func y4mHeader(f essence.FrameFormat) Y4MHeader {
	return Y4MHeader{Video: Video(f.Video), FullRange: f.FullRange, PixelWidth: f.PixelWidth, PixelHeight: f.PixelHeight}
}

// ProbeY4M reports whether a regular file is Y4M, and its header if so. The error of one that cannot be sent says how to mend it.
func ProbeY4M(path string) (h Y4MHeader, isY4M bool, err error) {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
		return h, false, err
	}
	file, err := os.Open(path)
	if err != nil {
		return h, false, err
	}
	defer file.Close()
	r := bufio.NewReader(file)
	if start, _ := r.Peek(len(essence.Y4MMagic)); string(start) != essence.Y4MMagic {
		return h, false, nil
	}
	format, err := essence.ReadY4MHeader(r)
	return y4mHeader(format), true, err
}
