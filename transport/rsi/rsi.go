// Package rsi reads and writes the Receiver Summary Information packet of RFC 5760, with which
// a Distribution Source tells a multicast group how large it is and how it is receiving.
package rsi

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/pion/rtcp"
)

// Type is the RTCP packet type of RSI.
const Type rtcp.PacketType = 209

const (
	headerSize   = 20
	maxBlockSize = 255 * 4
)

// ErrFormat is wrapped by every error about a packet's bytes or fields.
var ErrFormat = errors.New("rsi: bad packet")

func formatError(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrFormat, fmt.Sprintf(format, args...))
}

// Packet is one RSI packet (section 7.1.1). It is an rtcp.Packet.
type Packet struct {
	// SSRC identifies the Distribution Source, and SummarizedSSRC the Media Sender.
	SSRC, SummarizedSSRC uint32
	// NTPTime is when the packet was sent, as in a sender report.
	NTPTime uint64
	// Blocks must include a Group or a Bandwidth.
	Blocks []Block
}

var _ rtcp.Packet = (*Packet)(nil)

// Marshal encodes the packet.
func (p Packet) Marshal() ([]byte, error) {
	if err := p.check(); err != nil {
		return nil, err
	}
	out := make([]byte, 4, 256)
	out = binary.BigEndian.AppendUint32(out, p.SSRC)
	out = binary.BigEndian.AppendUint32(out, p.SummarizedSSRC)
	out = binary.BigEndian.AppendUint64(out, p.NTPTime)
	for _, block := range p.Blocks {
		start := len(out)
		var err error
		if out, err = block.appendData(append(out, byte(block.BlockType()), 0)); err != nil {
			return nil, err
		}
		size := len(out) - start
		if size > maxBlockSize || size%4 != 0 {
			return nil, formatError("sub-report %d has %d bytes, not up to 255 whole words", block.BlockType(), size)
		}
		out[start+1] = byte(size / 4)
	}
	if len(out) > 1<<18 {
		return nil, formatError("%d bytes do not fit the length field", len(out))
	}
	header, err := rtcp.Header{Type: Type, Length: uint16(len(out)/4 - 1)}.Marshal()
	copy(out, header)
	return out, err
}

// Unmarshal decodes one packet. The result shares no memory with it.
func (p *Packet) Unmarshal(packet []byte) error {
	var header rtcp.Header
	if err := header.Unmarshal(packet); err != nil {
		return fmt.Errorf("%w: %w", ErrFormat, err)
	}
	if header.Type != Type {
		return formatError("packet type %d", uint8(header.Type))
	}
	if size := (int(header.Length) + 1) * 4; size != len(packet) || size < headerSize {
		return formatError("the length field says %d bytes of %d, and the header needs %d", size, len(packet), headerSize)
	}
	rest := packet[headerSize:]
	if header.Padding {
		padding := int(packet[len(packet)-1])
		if padding == 0 || padding%4 != 0 || padding > len(rest) {
			return formatError("%d bytes of padding", padding)
		}
		rest = rest[:len(rest)-padding]
	}
	out := Packet{
		SSRC:           binary.BigEndian.Uint32(packet[4:]),
		SummarizedSSRC: binary.BigEndian.Uint32(packet[8:]),
		NTPTime:        binary.BigEndian.Uint64(packet[12:]),
	}
	for len(rest) > 0 {
		size := int(rest[1]) * 4
		if size == 0 || size > len(rest) {
			return formatError("sub-report %d claims %d bytes of %d", rest[0], size, len(rest))
		}
		block, err := parseBlock(BlockType(rest[0]), rest[2:size])
		if err != nil {
			return err
		}
		out.Blocks = append(out.Blocks, block)
		rest = rest[size:]
	}
	if err := out.check(); err != nil {
		return err
	}
	*p = out
	return nil
}

// check applies the rules that span blocks (sections 7 and 7.1.8).
func (p Packet) check() error {
	var count [256]uint16
	for _, block := range p.Blocks {
		count[block.BlockType()] = min(count[block.BlockType()]+1, 2)
	}
	if count[TypeGroup]+count[TypeBandwidth] == 0 {
		return formatError("neither a group size nor a bandwidth")
	}
	if slices.Max(count[:TypeDNSName+1]) > 1 {
		return formatError("two feedback targets of one type")
	}
	return nil
}

// MarshalSize returns the length of the encoded packet, or 0 if it cannot be encoded.
func (p Packet) MarshalSize() int {
	out, _ := p.Marshal()
	return len(out)
}

// DestinationSSRC returns the SSRC that the packet summarises.
func (p Packet) DestinationSSRC() []uint32 { return []uint32{p.SummarizedSSRC} }
