package pixel

import "encoding/binary"

// Each function here converts a run of pixel groups. A vector kernel takes the start of the run where the
// processor has one, and the portable loop does the rest.

const maxSample = 1023

func putGroup(wire []byte, cb, y0, cr, y1 uint32) {
	wire[4] = byte(y1)
	binary.BigEndian.PutUint32(wire, cb<<22|y0<<12|cr<<2|y1>>8)
}

func group(wire []byte) (cb, y0, cr, y1 uint32) {
	last, v := uint32(wire[4]), binary.BigEndian.Uint32(wire)
	return v >> 22, v >> 12 & maxSample, v >> 2 & maxSample, v&3<<8 | last
}

func sample(plane []byte, i int) uint32 {
	return min(uint32(binary.LittleEndian.Uint16(plane[2*i:])), maxSample)
}

func widen(sample byte) uint32  { return uint32(sample) << 2 }
func narrow(sample uint32) byte { return byte(min((sample+2)>>2, 255)) }

// PackPlanar10 converts the pixel groups whose Cb samples are in cb.
func PackPlanar10(wire, y, cb, cr []byte) {
	n := len(cb) / 2
	wire, y, cr = wire[:groupSize*n], y[:4*n], cr[:2*n]
	for i := packPlanar10Vector(wire, y, cb, cr); i < n; i++ {
		putGroup(wire[groupSize*i:], sample(cb, i), sample(y, 2*i), sample(cr, i), sample(y, 2*i+1))
	}
}

// UnpackPlanar10 converts the pixel groups in wire.
func UnpackPlanar10(y, cb, cr, wire []byte) {
	n := len(wire) / groupSize
	y, cb, cr = y[:4*n], cb[:2*n], cr[:2*n]
	for i := unpackPlanar10Vector(y, cb, cr, wire); i < n; i++ {
		b, y0, r, y1 := group(wire[groupSize*i:])
		binary.LittleEndian.PutUint32(y[4*i:], y0|y1<<16)
		binary.LittleEndian.PutUint16(cb[2*i:], uint16(b))
		binary.LittleEndian.PutUint16(cr[2*i:], uint16(r))
	}
}

// PackPlanar8 converts the pixel groups whose Cb samples are in cb.
func PackPlanar8(wire, y, cb, cr []byte) {
	n := len(cb)
	wire, y, cr = wire[:groupSize*n], y[:2*n], cr[:n]
	for i := packPlanar8Vector(wire, y, cb, cr); i < n; i++ {
		putGroup(wire[groupSize*i:], widen(cb[i]), widen(y[2*i]), widen(cr[i]), widen(y[2*i+1]))
	}
}

// UnpackPlanar8 converts the pixel groups in wire.
func UnpackPlanar8(y, cb, cr, wire []byte) {
	n := len(wire) / groupSize
	y, cb, cr = y[:2*n], cb[:n], cr[:n]
	for i := unpackPlanar8Vector(y, cb, cr, wire); i < n; i++ {
		b, y0, r, y1 := group(wire[groupSize*i:])
		cb[i], y[2*i], cr[i], y[2*i+1] = narrow(b), narrow(y0), narrow(r), narrow(y1)
	}
}

func packUYVY(wire, frame []byte) {
	for i := packUYVYVector(wire, frame); i < len(wire)/groupSize; i++ {
		s := frame[4*i:][:4]
		putGroup(wire[groupSize*i:], widen(s[0]), widen(s[1]), widen(s[2]), widen(s[3]))
	}
}

func unpackUYVY(frame, wire []byte) {
	for i := unpackUYVYVector(frame, wire); i < len(wire)/groupSize; i++ {
		s := frame[4*i:][:4]
		cb, y0, cr, y1 := group(wire[groupSize*i:])
		s[0], s[1], s[2], s[3] = narrow(cb), narrow(y0), narrow(cr), narrow(y1)
	}
}

// Four words of v210 hold three pixel groups.
const (
	v210Groups = 3
	v210Size   = 16
)

func packV210(wire, row []byte) {
	done := packV210Vector(wire, row)
	for wire, row = wire[done*groupSize:], row[done/v210Groups*v210Size:]; len(wire) > 0; row = row[v210Size:] {
		var s [4 * v210Groups]uint32
		for i := range 4 {
			w := binary.LittleEndian.Uint32(row[4*i:])
			s[3*i], s[3*i+1], s[3*i+2] = w&maxSample, w>>10&maxSample, w>>20&maxSample
		}
		for i := 0; i < len(s) && len(wire) > 0; i, wire = i+4, wire[groupSize:] {
			putGroup(wire, s[i], s[i+1], s[i+2], s[i+3])
		}
	}
}

func unpackV210(row, wire []byte) {
	done := unpackV210Vector(row, wire)
	for wire, row = wire[done*groupSize:], row[done/v210Groups*v210Size:]; len(wire) > 0; row = row[v210Size:] {
		var s [4 * v210Groups]uint32
		for i := 0; i < len(s) && len(wire) > 0; i, wire = i+4, wire[groupSize:] {
			s[i], s[i+1], s[i+2], s[i+3] = group(wire)
		}
		for i := range 4 {
			binary.LittleEndian.PutUint32(row[4*i:], s[3*i]|s[3*i+1]<<10|s[3*i+2]<<20)
		}
	}
	clear(row)
}
