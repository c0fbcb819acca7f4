package essence

import (
	"errors"
	"fmt"
	"io"

	"github.com/nmosnode/nmosnode/transport/internal/pixel"
)

// bandSize is about how much of a frame is read at a time: little enough to be packed while it is in the cache.
const bandSize = 256 << 10

// ErrPartFrame is the error of an input that ends within a frame.
var ErrPartFrame = errors.New("the input ends within a frame")

// maxPixels is the size of 8K. It bounds the memory that a header can ask for.
const maxPixels = 8192 * 4320

// FrameFormat describes the frames in a file or a pipe.
type FrameFormat struct {
	Video
	Layout    pixel.Layout
	FullRange bool
	// PixelWidth:PixelHeight is the shape of a pixel, or zero if it is not stated.
	PixelWidth, PixelHeight int
}

// Validate reports why such frames cannot be sent.
func (f FrameFormat) Validate() error {
	if err := f.Video.Validate(); err != nil {
		return err
	}
	if f.Width*f.Height > maxPixels {
		return fmt.Errorf("size %dx%d: want no more pixels than 8192x4320", f.Width, f.Height)
	}
	return nil
}

// CheckFileSize reports a file that is no whole number of bare frames. Nothing else shows that their keys are wrong.
func (f FrameFormat) CheckFileSize(size int64) error {
	if frame := int64(f.Layout.FrameSize(f.Width, f.Height)); size%frame != 0 {
		return fmt.Errorf("the file is not a whole number of frames of %d bytes: %s", frame, CheckKeys)
	}
	return nil
}

// CheckKeys is the advice for bare frames that seem not to be as described.
const CheckKeys = "check video.layout, video.width and video.height"

// FrameReader reads frames of one size and layout into the wire's layout.
type FrameReader struct {
	video   Video
	layout  pixel.Layout
	rowSize int // in the input, all planes together
	band    int // rows
	scratch []byte
}

// NewFrameReader returns a reader of the frames of a valid v.
func NewFrameReader(v Video, layout pixel.Layout) *FrameReader {
	rowSize := layout.FrameSize(v.Width, 1)
	return &FrameReader{video: v, layout: layout, rowSize: rowSize, band: min(max(bandSize/rowSize, 1), v.Height)}
}

// Size returns the bytes that a frame takes in the input.
func (f *FrameReader) Size() int { return f.rowSize * f.video.Height }

func (f *FrameReader) planar() bool { return f.layout == pixel.Planar10 || f.layout == pixel.Planar8 }

func (f *FrameReader) room(size int) []byte {
	if len(f.scratch) < size {
		f.scratch = make([]byte, size)
	}
	return f.scratch[:size]
}

// Read fills wire with the next frame of a stream. It returns io.EOF if there is not one byte.
func (f *FrameReader) Read(wire []byte, r io.Reader) error {
	begun := false
	read := func(b []byte, _ int) error {
		n, err := io.ReadFull(r, b)
		if begun = begun || n > 0; begun {
			return cutShort(err)
		}
		return err
	}
	if !f.planar() {
		return f.readPacked(wire, read)
	}
	// Y and Cb must wait whole for Cr.
	quarter, chroma := f.Size()/4, f.rowSize/4
	room := f.room(3*quarter + f.band*chroma)
	if err := read(room[:3*quarter], 0); err != nil {
		return err
	}
	for row := 0; row < f.video.Height; row += f.band {
		at, n := row*chroma, min(f.band, f.video.Height-row)*chroma
		y, cb, cr := room[2*at:][:2*n], room[2*quarter+at:][:n], room[3*quarter:][:n]
		if err := read(cr, 0); err != nil {
			return err
		}
		f.packPlanes(wire, row, y, cb, cr)
	}
	return nil
}

// ReadAt fills wire with the frame at an offset of a file. It passes over memory less often than Read.
func (f *FrameReader) ReadAt(wire []byte, r io.ReaderAt, offset int64) error {
	read := func(b []byte, at int) error {
		if n, err := r.ReadAt(b, offset+int64(at)); n < len(b) {
			return cutShort(err)
		}
		return nil
	}
	if !f.planar() {
		return f.readPacked(wire, read)
	}
	quarter, chroma := f.Size()/4, f.rowSize/4
	room := f.room(f.band * f.rowSize)
	for row := 0; row < f.video.Height; row += f.band {
		at, n := row*chroma, min(f.band, f.video.Height-row)*chroma
		y, cb, cr := room[:2*n], room[2*n:3*n], room[3*n:4*n]
		for _, err := range [...]error{read(y, 2*at), read(cb, 2*quarter+at), read(cr, 3*quarter+at)} {
			if err != nil {
				return err
			}
		}
		f.packPlanes(wire, row, y, cb, cr)
	}
	return nil
}

// readPacked reads a frame of one plane, in order. read fills b with the bytes at an offset in the frame.
func (f *FrameReader) readPacked(wire []byte, read func(b []byte, at int) error) error {
	if f.layout == pixel.UYVP {
		return read(wire[:f.Size()], 0)
	}
	for row := 0; row < f.video.Height; row += f.band {
		rows := min(f.band, f.video.Height-row)
		band := f.room(rows * f.rowSize)
		if err := read(band, row*f.rowSize); err != nil {
			return err
		}
		f.layout.Pack(wire[row*f.video.RowSize():], band, f.video.Width, rows)
	}
	return nil
}

// packPlanes packs a band that starts at a row of the frame.
func (f *FrameReader) packPlanes(wire []byte, row int, y, cb, cr []byte) {
	rows := len(cr) / (f.rowSize / 4)
	wire = wire[row*f.video.RowSize():][:rows*f.video.RowSize()]
	if f.layout == pixel.Planar10 {
		pixel.PackPlanar10(wire, y, cb, cr)
	} else {
		pixel.PackPlanar8(wire, y, cb, cr)
	}
}

func cutShort(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return ErrPartFrame
	}
	return err
}
