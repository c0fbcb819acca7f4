package capture

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"
)

// maxRecord is far above any frame, and bounds what a damaged length can cost.
const maxRecord = 16 << 20

// records reads a file's parts into one buffer.
type records struct {
	file  io.Reader
	order binary.ByteOrder
	buf   []byte
}

// head reads the start of a record. Only there may the file end.
func (r *records) head(size uint32) ([]byte, error) {
	if size > maxRecord {
		return nil, fmt.Errorf("a record claims %d bytes", size)
	}
	r.buf = slices.Grow(r.buf[:0], int(size))[:size]
	_, err := io.ReadFull(r.file, r.buf)
	return r.buf, err
}

func (r *records) body(size uint32) ([]byte, error) {
	b, err := r.head(size)
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	return b, err
}

// openPcap reads the header of a classic file, whose second fractions count in unit.
func openPcap(file io.Reader, order binary.ByteOrder, unit time.Duration) (frames, error) {
	r := records{file: file}
	header, err := r.body(24)
	if err != nil {
		return nil, err
	}
	link := linkType(order.Uint32(header[20:])) // the upper half tells of frame check sequences
	return func() (f frame, err error) {
		h, err := r.head(16)
		if err != nil {
			return f, err
		}
		f.link, f.time = link, time.Unix(int64(order.Uint32(h)), int64(order.Uint32(h[4:]))*int64(unit)).UTC()
		f.data, err = r.body(order.Uint32(h[8:]))
		return f, err
	}, nil
}
