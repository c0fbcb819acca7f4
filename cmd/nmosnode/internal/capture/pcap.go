package capture

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"
)

// maxRecord is above any frame, offloaded ones too, and bounds what a damaged length can cost.
const maxRecord = 1 << 20

// records reads a file's parts into one buffer.
type records struct {
	file io.Reader
	buf  []byte
}

// head reads the start of a record. It returns io.EOF if the file ends before it.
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
	if order.Uint16(header[4:]) != 2 {
		return nil, errors.New("it is not of pcap version 2")
	}
	link := linkType(order.Uint32(header[20:])) // the upper 16 bits describe the frame check sequence
	return func() (f frame, err error) {
		h, err := r.head(16)
		if err != nil {
			return f, err
		}
		f.link, f.time = link, time.Unix(int64(order.Uint32(h)), int64(order.Uint32(h[4:]))*int64(unit)).UTC()
		size, original := order.Uint32(h[8:]), order.Uint32(h[12:])
		if size > original {
			return f, fmt.Errorf("it claims %d bytes of a packet of %d", size, original)
		}
		f.data, err = r.body(size)
		return f, err
	}, nil
}
