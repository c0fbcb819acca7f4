// Package fec encodes and decodes the XOR parity of SMPTE ST 2022-1 and ST 2022-5.
//
// Media packets fill a matrix of L columns and D rows, row by row. Each column, and optionally each
// row, gets one parity packet, from which any one of its members can be rebuilt. The package owns no
// socket, goroutine or clock, and allocates nothing in steady state.
package fec

import "fmt"

// Format is the layout of the FEC header. Zero means unknown.
type Format uint8

// The two layouts.
const (
	ST20221 Format = iota + 1 // SMPTE ST 2022-1, also RFC 6015 and the base layer of ITU-T H.701
	ST20225                   // SMPTE ST 2022-5
)

// String returns "2022-1", "2022-5" or "unknown".
func (f Format) String() string {
	switch f {
	case ST20221:
		return "2022-1"
	case ST20225:
		return "2022-5"
	}
	return "unknown"
}

// PayloadType returns the RTP payload type that parity is sent with.
func PayloadType(f Format) uint8 {
	if f == ST20225 {
		return 99
	}
	return 96
}

// Dimension says which of the two parity streams a packet belongs to.
type Dimension uint8

// By default columns go to the media port + 2, and rows to the media port + 4.
const (
	Column Dimension = iota
	Row
)

// Matrix is the arrangement of media packets that a sender protects.
type Matrix struct {
	// Columns and Rows are L and D.
	Columns, Rows int
	// RowParity adds a parity packet for each row (2D FEC).
	RowParity bool
}

// MaxSpan is the largest L x D of any format, and so the most that Parse accepts.
const MaxSpan = 6000

const (
	minRows = 4
	maxRows = 255
	// minRowLength is the least L that may have row parity.
	minRowLength = 4
)

// Limits returns the largest L, D and L x D that may be sent. Those of ST 2022-1 are the wider ones
// that H.701 asks of receivers; those of ST 2022-5 are what ST 2022-6 allows at 3 Gb/s.
func (f Format) Limits() (columns, rows, size int) {
	switch f {
	case ST20221:
		return 40, maxRows, 400
	case ST20225:
		return 1020, maxRows, MaxSpan
	}
	return 0, 0, 0
}

// Check reports why the matrix may not be sent in format f, if it may not.
func (m Matrix) Check(f Format) error {
	columns, rows, size := f.Limits()
	switch {
	case size == 0:
		return fmt.Errorf("FEC format %d is neither ST 2022-1 nor ST 2022-5", f)
	case m.Columns < 1 || m.Columns > columns:
		return fmt.Errorf("FEC block width L is %d, but ST %s allows 1 to %d columns", m.Columns, f, columns)
	case m.Rows < minRows || m.Rows > rows:
		return fmt.Errorf("FEC block height D is %d, but ST %s allows %d to %d rows", m.Rows, f, minRows, rows)
	case m.RowParity && m.Columns < minRowLength:
		return fmt.Errorf("FEC block width L is %d, but 2D FEC needs at least %d columns", m.Columns, minRowLength)
	case m.Columns*m.Rows > size:
		return fmt.Errorf("FEC matrix L x D is %d x %d = %d packets, but ST %s allows at most %d",
			m.Columns, m.Rows, m.Columns*m.Rows, f, size)
	}
	return nil
}
