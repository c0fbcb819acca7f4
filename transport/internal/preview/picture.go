// Package preview takes from a stream's packets what a person needs to see or hear it: a small picture, or a
// few channels of sound. It owns no socket, goroutine or clock, and allocates nothing for each packet.
package preview

import (
	"errors"
	"fmt"
	"image"
	"strings"

	"github.com/nmosnode/nmosnode/transport/internal/inspect"
	"github.com/nmosnode/nmosnode/transport/internal/rawvideo"
	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

// A picture fits in this box.
const boxWidth, boxHeight = 320, 180

// sampling is how the samples of RFC 4175 4.3 repeat.
type sampling struct {
	samples, pixels, lines int
	// components are the places of Y, Cb and Cr, or of R, G and B.
	components [3]int
	rgb        bool
}

var samplings = map[string]sampling{
	"YCbCr-4:4:4": {3, 1, 1, [3]int{1, 0, 2}, false},
	"YCbCr-4:2:2": {4, 2, 1, [3]int{1, 0, 2}, false},
	"YCbCr-4:2:0": {6, 2, 2, [3]int{0, 4, 5}, false},
	"YCbCr-4:1:1": {6, 4, 1, [3]int{1, 0, 3}, false},
	"RGB":         {3, 1, 1, [3]int{0, 1, 2}, true},
	"BGR":         {3, 1, 1, [3]int{2, 1, 0}, true},
	"RGBA":        {4, 1, 1, [3]int{0, 1, 2}, true},
	"BGRA":        {4, 1, 1, [3]int{2, 1, 0}, true},
}

// Picture samples the next frame of uncompressed video, or its first field.
type Picture struct {
	description inspect.Description
	sampling    sampling
	lines       int // of segments, in a field
	// image holds the components as they come, until Image turns them into RGB.
	image *image.RGBA
	done  chan struct{}

	state     state
	timestamp uint32
	second    bool
	// line is the number of the latest segment, and row how many lines came before it.
	line, row int
}

type state uint8

const (
	unheard state = iota
	waiting       // for the frame under way to end
	taking
	taken
)

// NewPicture returns a Picture for a stream, or says why it can have none.
func NewPicture(d inspect.Description) (*Picture, error) {
	s, known := samplings[d.Sampling]
	switch {
	case !strings.EqualFold(d.Encoding, "raw"):
		return nil, errors.New("it is not described as uncompressed video")
	case !known || d.Depth < 8 || d.Depth > 16:
		return nil, fmt.Errorf("the sampling %q at %d bits cannot be shown", d.Sampling, d.Depth)
	case d.Width < 1 || d.Height < 1:
		return nil, errors.New("its description lacks the width or the height")
	}
	lines := d.Height / s.lines
	if d.Interlaced {
		lines /= 2
	}
	scale := max(1, float64(d.Width)/boxWidth, float64(d.Height)/boxHeight)
	size := image.Rect(0, 0, max(1, int(float64(d.Width)/scale+0.5)), max(1, int(float64(d.Height)/scale+0.5)))
	return &Picture{description: d, sampling: s, lines: max(1, lines), image: image.NewRGBA(size), done: make(chan struct{}), row: -1}, nil
}

// Done is closed once the picture has been taken.
func (p *Picture) Done() <-chan struct{} { return p.done }

// Packet takes the stream's next packet.
func (p *Picture) Packet(packet rtp.Packet) {
	headers, pixels, ok := rawvideo.Split(packet.Payload(), packet.Marker())
	if p.state == taken || !ok {
		return
	}
	// Senders differ in how they mark and stamp the second field, so a frame is told by its first.
	second := headers.Field() != 0
	begins := !second && (p.second || packet.Timestamp() != p.timestamp)
	p.timestamp, p.second = packet.Timestamp(), second
	switch {
	case p.state == unheard || p.state == waiting && !begins:
		p.state = waiting
		return
	case p.state == waiting || !begins && !second:
		p.state = taking
		if p.segments(headers, pixels); !packet.Marker() {
			return
		}
	}
	p.state = taken
	close(p.done)
}

func (p *Picture) segments(h rawvideo.Headers, pixels []byte) {
	for ; len(h) > 0; h = h.Rest() {
		// Lines are counted, for senders number them in three ways.
		if p.row < 0 || h.Line() != p.line {
			p.row, p.line = p.row+1, h.Line()
		}
		p.segment(pixels[:h.Length()], h.Offset())
		pixels = pixels[h.Length():]
	}
}

// segment samples the part of the present line that starts at a pixel.
func (p *Picture) segment(data []byte, from int) {
	s, depth, size := &p.sampling, p.description.Depth, p.image.Rect.Max
	width, to := p.description.Width, from+8*len(data)/(s.samples*depth)*s.pixels
	for y := divideUp(p.row*size.Y, p.lines); y < min(size.Y, divideUp((p.row+1)*size.Y, p.lines)); y++ {
		for x := divideUp(from*size.X, width); x < min(size.X, divideUp(to*size.X, width)); x++ {
			first, pixel := (x*width/size.X-from)/s.pixels*s.samples, p.image.Pix[p.image.PixOffset(x, y):][:4]
			for i, component := range s.components {
				pixel[i] = rawvideo.TopByte(data, (first+component)*depth)
			}
			pixel[3] = 0xFF
		}
	}
}

func divideUp(a, b int) int { return (a + b - 1) / b }

// lumaWeights are those of red and blue. Any other colorimetry is shown as BT.709.
var lumaWeights = map[string][2]float32{"BT601": {0.299, 0.114}, "BT2020": {0.2627, 0.0593}, "BT2100": {0.2627, 0.0593}}

// Image returns the picture, in which what was lost is black. Call it once, after Done.
func (p *Picture) Image() image.Image {
	red, blue := float32(0.2126), float32(0.0722)
	if weights, ok := lumaWeights[p.description.Colorimetry]; ok {
		red, blue = weights[0], weights[1]
	}
	black, lumaSpan, chromaSpan := float32(16), float32(219), float32(224)
	if p.description.FullRange {
		black, lumaSpan, chromaSpan = 0, 255, 255
	}
	level := func(sample byte) float32 { return (float32(sample) - black) / lumaSpan }
	difference := func(sample byte, weight float32) float32 {
		return 2 * (1 - weight) * (float32(sample) - 128) / chromaSpan
	}
	for pix := p.image.Pix; len(pix) > 0; pix = pix[4:] {
		var rgb [3]float32
		switch {
		case pix[3] == 0:
		case p.sampling.rgb:
			rgb = [3]float32{level(pix[0]), level(pix[1]), level(pix[2])}
		default:
			y := level(pix[0])
			r, b := y+difference(pix[2], red), y+difference(pix[1], blue)
			rgb = [3]float32{r, (y - red*r - blue*b) / (1 - red - blue), b}
		}
		for i, v := range rgb {
			pix[i] = byte(255*min(max(v, 0), 1) + 0.5)
		}
		pix[3] = 0xFF
	}
	return p.image
}
