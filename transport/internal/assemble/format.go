package assemble

import "fmt"

const (
	pgroupPixels = 2
	// maxPixels is 8K's. It bounds the memory that an SDP can ask for.
	maxPixels = 8192 * 4320
)

// Format describes 4:2:2 video.
type Format struct {
	Width, Height int
	// Depth is the bits of a sample: 8 or 10.
	Depth int
	// Interlaced says that a frame comes as two fields, or as the two segments of PsF. The first has the top row.
	Interlaced bool
}

// Validate reports why frames of f cannot be assembled.
func (f Format) Validate() error {
	switch {
	case f.Depth != 8 && f.Depth != 10:
		return fmt.Errorf("depth %d: want 8 or 10", f.Depth)
	case f.Width < pgroupPixels || f.Width%pgroupPixels != 0:
		return fmt.Errorf("width %d: want an even number", f.Width)
	case f.Height < 2 || f.Height > maxPixels/f.Width:
		return fmt.Errorf("%dx%d: want at least 2 lines, and no more pixels than 8192x4320", f.Width, f.Height)
	}
	return nil
}

// FrameSize returns the bytes in a frame.
func (f Format) FrameSize() int { return f.Height * f.rowSize() }

func (f Format) pgroupSize() int { return f.Depth / 2 } // Cb, Y, Cr and Y

func (f Format) rowSize() int { return f.Width / pgroupPixels * f.pgroupSize() }

// rows returns how many a field has. A progressive frame is its first field.
func (f Format) rows(field int) int {
	if f.Interlaced {
		return (f.Height + 1 - field) / 2
	}
	return f.Height * (1 - field)
}

// rowStart returns where a row of a field lies in the frame.
func (f Format) rowStart(field, row int) int {
	if f.Interlaced {
		row = 2*row + field
	}
	return row * f.rowSize()
}

func (f Format) black(frame []byte) {
	pgroup := "\x80\x04\x08\x00\x40"
	if f.Depth == 8 {
		pgroup = "\x80\x10\x80\x10"
	}
	for n := copy(frame, pgroup); n < len(frame); {
		n += copy(frame[n:], frame[:n])
	}
}
