// Package pixel converts 4:2:2 frames between the layouts of files and that of RFC 4175 at 10 bits.
//
// An 8-bit sample gains two zero bits, as in BT.601 and BT.709, and a 10-bit one is rounded to 8.
// A planar sample above 1023 counts as 1023.
package pixel

// A pixel group is Cb, Y, Cr and Y: two pixels.
const (
	groupSize   = 5 // on the wire
	groupPixels = 2
)

// A row of v210 is padded to whole blocks.
const (
	v210BlockPixels = 48
	v210BlockSize   = 128
)

// Layout is how the samples of a frame lie in memory.
type Layout uint8

// The layouts.
const (
	// UYVP is the wire's: Cb, Y, Cr, Y in 10 bits each, big-endian.
	UYVP Layout = iota
	// V210 has the same order, with three samples in each little-endian word, low bits first.
	V210
	// Planar10 is yuv422p10le: the planes Y, Cb and Cr, of little-endian 16-bit samples.
	Planar10
	// UYVY is uyvy422: Cb, Y, Cr, Y in a byte each.
	UYVY
	// Planar8 is yuv422p: the planes Y, Cb and Cr, of bytes.
	Planar8
)

// FrameSize returns the bytes in a frame, whose width must be even.
func (l Layout) FrameSize(width, height int) int {
	groups := width / groupPixels * height
	switch l {
	case V210:
		return (width + v210BlockPixels - 1) / v210BlockPixels * v210BlockSize * height
	case Planar10:
		return 8 * groups
	case UYVY, Planar8:
		return 4 * groups
	default:
		return groupSize * groups
	}
}

// Pack converts a frame to the wire's layout.
func (l Layout) Pack(wire, frame []byte, width, height int) {
	wire, frame = wire[:UYVP.FrameSize(width, height)], frame[:l.FrameSize(width, height)]
	switch l {
	case UYVP:
		copy(wire, frame)
	case V210:
		for row := range height {
			packV210(rowOf(wire, row, height), rowOf(frame, row, height))
		}
	case Planar10:
		y, cb, cr := planes(frame)
		PackPlanar10(wire, y, cb, cr)
	case UYVY:
		packUYVY(wire, frame)
	case Planar8:
		y, cb, cr := planes(frame)
		PackPlanar8(wire, y, cb, cr)
	}
}

// Unpack converts a frame from the wire's layout. It writes every byte of the frame, padding included.
func (l Layout) Unpack(frame, wire []byte, width, height int) {
	wire, frame = wire[:UYVP.FrameSize(width, height)], frame[:l.FrameSize(width, height)]
	switch l {
	case UYVP:
		copy(frame, wire)
	case V210:
		for row := range height {
			unpackV210(rowOf(frame, row, height), rowOf(wire, row, height))
		}
	case Planar10:
		y, cb, cr := planes(frame)
		UnpackPlanar10(y, cb, cr, wire)
	case UYVY:
		unpackUYVY(frame, wire)
	case Planar8:
		y, cb, cr := planes(frame)
		UnpackPlanar8(y, cb, cr, wire)
	}
}

func rowOf(frame []byte, row, height int) []byte {
	size := len(frame) / height
	return frame[row*size:][:size]
}

func planes(frame []byte) (y, cb, cr []byte) {
	quarter := len(frame) / 4
	return frame[:2*quarter], frame[2*quarter : 3*quarter], frame[3*quarter:]
}

// Black fills whole pixel groups with the black of the narrow range.
func Black(wire []byte) {
	if len(wire) < groupSize {
		return
	}
	putGroup(wire, 512, 64, 512, 64)
	for done := groupSize; done < len(wire); done *= 2 {
		copy(wire[done:], wire[:done])
	}
}
