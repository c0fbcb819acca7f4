package capture

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/bits"
	"time"
)

// The blocks and options of draft-ietf-opsawg-pcapng that matter here.
const (
	sectionHeaderBlock        = 0x0a0d0d0a
	interfaceDescriptionBlock = 1
	obsoletePacketBlock       = 2
	simplePacketBlock         = 3
	enhancedPacketBlock       = 6
	// These hold no packet, but Wireshark numbers them as frames.
	journalBlock       = 9
	customBlock        = 0x00000bad
	privateCustomBlock = 0x40000bad

	byteOrderMagic = 0x1a2b3c4d
	optEndOfOpt    = 0
	ifTSResol      = 9
	ifTSOffset     = 14

	maxInterfaces = 1 << 16
)

var errShortBlock = errors.New("a block is too short for what it holds")

type ngReader struct {
	records
	// Each section has its own byte order and interfaces.
	order      binary.ByteOrder
	interfaces []ngInterface
}

type ngInterface struct {
	link      linkType
	snapLen   uint32
	perSecond uint64 // timestamp units
	offset    int64  // in seconds
}

func openPcapng(file io.Reader) (frames, error) {
	r := &ngReader{records: records{file: file}, order: binary.LittleEndian}
	_, _, err := r.block()
	return r.next, err
}

// block returns the type and the body of the next block. It follows section headers itself.
func (r *ngReader) block() (kind uint32, body []byte, err error) {
	h, err := r.head(8)
	if err != nil {
		return 0, nil, err
	}
	kind, lengthField, taken := r.order.Uint32(h), [4]byte(h[4:]), uint32(8)
	if kind == sectionHeaderBlock {
		if err := r.beginSection(); err != nil {
			return 0, nil, err
		}
		taken += 8
	}
	length := r.order.Uint32(lengthField[:])
	if length < taken+4 {
		return 0, nil, errShortBlock
	}
	rest := length - taken
	if kind != interfaceDescriptionBlock && !holdsPacket(kind) {
		// It is not needed, and may be of any size.
		if _, err := io.CopyN(io.Discard, r.file, int64(rest-4)); err != nil && !errors.Is(err, io.EOF) {
			return 0, nil, err
		}
		rest = 4
	}
	if body, err = r.body(rest); err != nil {
		return 0, nil, err
	}
	end := len(body) - 4
	if [4]byte(body[end:]) != lengthField {
		return 0, nil, errors.New("a block's two lengths differ")
	}
	return kind, body[:end], nil
}

func holdsPacket(kind uint32) bool {
	return kind == enhancedPacketBlock || kind == obsoletePacketBlock || kind == simplePacketBlock
}

func (r *ngReader) beginSection() error {
	b, err := r.body(8)
	if err != nil {
		return err
	}
	r.order = binary.LittleEndian
	if r.order.Uint32(b) != byteOrderMagic {
		r.order = binary.BigEndian
	}
	if r.order.Uint32(b) != byteOrderMagic || r.order.Uint16(b[4:]) != 1 {
		return errors.New("a section is not of pcapng version 1")
	}
	r.interfaces = nil
	return nil
}

func (r *ngReader) next() (frame, error) {
	for {
		kind, body, err := r.block()
		switch {
		case err != nil:
		case kind == interfaceDescriptionBlock:
			err = r.addInterface(body)
		case holdsPacket(kind):
			return r.packet(kind, body)
		case kind == journalBlock || kind == customBlock || kind == privateCustomBlock:
			return frame{}, nil
		}
		if err != nil {
			return frame{}, err
		}
	}
}

func (r *ngReader) addInterface(body []byte) error {
	if len(body) < 8 {
		return errShortBlock
	}
	if len(r.interfaces) == maxInterfaces {
		return fmt.Errorf("a section has more than %d interfaces", maxInterfaces)
	}
	in := ngInterface{link: linkType(r.order.Uint16(body)), snapLen: r.order.Uint32(body[4:]), perSecond: 1e6}
	for options := body[8:]; len(options) >= 4 && r.order.Uint16(options) != optEndOfOpt; {
		code, size := r.order.Uint16(options), int(r.order.Uint16(options[2:]))
		value, padded := options[4:], (size+3)&^3
		switch {
		case padded > len(value):
			return errShortBlock
		case code == ifTSResol && size == 1:
			in.perSecond = unitsPerSecond(value[0])
			if in.perSecond == 0 {
				return fmt.Errorf("the timestamp resolution %#x is too fine", value[0])
			}
		case code == ifTSOffset && size == 8:
			in.offset = int64(r.order.Uint64(value))
		}
		options = value[padded:]
	}
	r.interfaces = append(r.interfaces, in)
	return nil
}

// unitsPerSecond reads if_tsresol: a power of ten, or of two if the top bit is set. It returns zero beyond 64 bits.
func unitsPerSecond(resolution uint8) uint64 {
	if resolution&0x80 != 0 {
		return 1 << (resolution & 0x7f)
	}
	if resolution > 19 {
		return 0
	}
	units := uint64(1)
	for range resolution {
		units *= 10
	}
	return units
}

func (r *ngReader) packet(kind uint32, body []byte) (f frame, err error) {
	start := 20
	if kind == simplePacketBlock {
		start = 4
	}
	if len(body) < start {
		return f, errShortBlock
	}
	var id uint32
	switch kind {
	case enhancedPacketBlock:
		id = r.order.Uint32(body)
	case obsoletePacketBlock:
		id = uint32(r.order.Uint16(body))
	}
	if id >= uint32(len(r.interfaces)) {
		return f, fmt.Errorf("its interface, %d, is not described", id)
	}
	in, size := r.interfaces[id], r.order.Uint32(body)
	if kind != simplePacketBlock {
		size = r.order.Uint32(body[12:])
		f.time = in.time(uint64(r.order.Uint32(body[4:]))<<32 | uint64(r.order.Uint32(body[8:])))
	} else if in.snapLen != 0 {
		size = min(size, in.snapLen)
	}
	if size > uint32(len(body)-start) {
		return f, errShortBlock
	}
	f.link, f.data = in.link, body[start:][:size]
	return f, nil
}

func (in ngInterface) time(units uint64) time.Time {
	high, low := bits.Mul64(units%in.perSecond, 1e9)
	nanoseconds, _ := bits.Div64(high, low, in.perSecond)
	return time.Unix(in.offset+int64(units/in.perSecond), int64(nanoseconds)).UTC()
}
