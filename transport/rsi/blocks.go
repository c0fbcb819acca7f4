package rsi

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"strings"
	"unicode/utf8"
)

// BlockType is a sub-report block type, SRBT (section 5).
type BlockType uint8

// The sub-report block types.
const (
	TypeIPv4           BlockType = 0
	TypeIPv6           BlockType = 1
	TypeDNSName        BlockType = 2
	TypeLoss           BlockType = 4
	TypeJitter         BlockType = 5
	TypeRoundTrip      BlockType = 6
	TypeCumulativeLoss BlockType = 7
	TypeCollisions     BlockType = 8
	TypeStatistics     BlockType = 10
	TypeBandwidth      BlockType = 11
	TypeGroup          BlockType = 12
)

// Block is a sub-report: a FeedbackTarget, Distribution, Collisions, Statistics, Bandwidth,
// Group or Unknown.
type Block interface {
	BlockType() BlockType
	// appendData appends what follows the type and the length.
	appendData(out []byte) ([]byte, error)
}

// parseBlock decodes what follows a block's type and length: two bytes, then whole words.
func parseBlock(kind BlockType, data []byte) (Block, error) {
	short, words := binary.BigEndian.Uint16(data), data[2:]
	switch kind {
	case TypeIPv4, TypeIPv6, TypeDNSName:
		return parseFeedbackTarget(kind, short, words)
	case TypeLoss, TypeJitter, TypeRoundTrip, TypeCumulativeLoss:
		return parseDistribution(kind, short, words)
	case TypeCollisions:
		list := make(Collisions, len(words)/4)
		for i := range list {
			list[i] = binary.BigEndian.Uint32(words[4*i:])
		}
		return list, nil
	case TypeStatistics:
		if len(words) == 8 {
			return Statistics{words[0], binary.BigEndian.Uint32(words) & NoHighestLost, binary.BigEndian.Uint32(words[4:])}, nil
		}
	case TypeBandwidth:
		if len(words) == 4 {
			return Bandwidth{data[0]&0x80 != 0, data[0]&0x40 != 0, binary.BigEndian.Uint32(words)}, nil
		}
	case TypeGroup:
		if len(words) == 4 {
			return Group{binary.BigEndian.Uint32(words), short}, nil
		}
	default:
		return Unknown{kind, bytes.Clone(data)}, nil
	}
	return nil, formatError("sub-report %d cannot have %d bytes", kind, len(data)+2)
}

// FeedbackTarget tells receivers where to send their reports (section 7.1.8).
// It has an Addr or a DNS Name, not both.
type FeedbackTarget struct {
	Addr netip.Addr
	Name string
	Port uint16
}

// BlockType returns TypeIPv4, TypeIPv6 or TypeDNSName.
func (t FeedbackTarget) BlockType() BlockType {
	switch {
	case t.Addr.Is4():
		return TypeIPv4
	case t.Addr.Is6():
		return TypeIPv6
	}
	return TypeDNSName
}

func (t FeedbackTarget) check() error {
	if t.Port == 0 || t.Addr.IsValid() == (t.Name != "") || !utf8.ValidString(t.Name) || strings.Contains(t.Name, "\x00") {
		return formatError("a feedback target needs a port, and either an address or a UTF-8 name")
	}
	return nil
}

func (t FeedbackTarget) appendData(out []byte) ([]byte, error) {
	out = append(binary.BigEndian.AppendUint16(out, t.Port), t.Addr.AsSlice()...)
	if t.Name != "" {
		// A name ends with one to four null bytes.
		out = append(append(out, t.Name...), make([]byte, 4-len(t.Name)%4)...)
	}
	return out, t.check()
}

func parseFeedbackTarget(kind BlockType, port uint16, words []byte) (Block, error) {
	t := FeedbackTarget{Port: port}
	if kind == TypeDNSName {
		t.Name = string(bytes.TrimRight(words, "\x00"))
		return t, t.check()
	}
	t.Addr, _ = netip.AddrFromSlice(words)
	if t.BlockType() != kind {
		return nil, formatError("a feedback target of type %d cannot have %d address bytes", kind, len(words))
	}
	return t, t.check()
}

// Collisions lists SSRCs that two receivers use (section 7.1.9). One block holds 254.
type Collisions []uint32

// BlockType returns TypeCollisions.
func (Collisions) BlockType() BlockType { return TypeCollisions }

func (c Collisions) appendData(out []byte) ([]byte, error) {
	return binary.Append(append(out, 0, 0), binary.BigEndian, []uint32(c))
}

// Statistics sums up recent receiver reports (section 7.1.10).
type Statistics struct {
	// MedianFractionLost is in 256ths.
	MedianFractionLost uint8
	// HighestLost is the highest cumulative number of packets lost, in 24 bits.
	HighestLost uint32
	// MedianJitter is in RTP timestamp units.
	MedianJitter uint32
}

// The values of Statistics that mean "not provided".
const (
	NoFractionLost = 1<<8 - 1
	NoHighestLost  = 1<<24 - 1
	NoJitter       = 1<<32 - 1
)

// BlockType returns TypeStatistics.
func (Statistics) BlockType() BlockType { return TypeStatistics }

func (s Statistics) appendData(out []byte) ([]byte, error) {
	if s.HighestLost > NoHighestLost {
		return nil, formatError("a loss of %d does not fit 24 bits", s.HighestLost)
	}
	out = binary.BigEndian.AppendUint32(append(out, 0, 0), uint32(s.MedianFractionLost)<<24|s.HighestLost)
	return binary.BigEndian.AppendUint32(out, s.MedianJitter), nil
}

// Bandwidth is the RTCP bandwidth that each sender, or each receiver, may use (section 7.1.11).
type Bandwidth struct {
	Senders, Receivers bool
	// Rate is in units of 1/65536 kilobit a second.
	Rate uint32
}

// BitsPerSecond returns Rate in bits a second.
func (b Bandwidth) BitsPerSecond() float64 { return float64(b.Rate) * 1000 / 65536 }

// BlockType returns TypeBandwidth.
func (Bandwidth) BlockType() BlockType { return TypeBandwidth }

func (b Bandwidth) appendData(out []byte) ([]byte, error) {
	var flags byte
	if b.Senders {
		flags |= 0x80
	}
	if b.Receivers {
		flags |= 0x40
	}
	return binary.BigEndian.AppendUint32(append(out, flags, 0), b.Rate), nil
}

// Group gives the number of receivers and the mean size in bytes of their RTCP packets
// (section 7.1.12).
type Group struct {
	Size              uint32
	AveragePacketSize uint16
}

// BlockType returns TypeGroup.
func (Group) BlockType() BlockType { return TypeGroup }

func (g Group) appendData(out []byte) ([]byte, error) {
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint16(out, g.AveragePacketSize), g.Size), nil
}

// Unknown is a sub-report of a type that RFC 5760 does not define.
type Unknown struct {
	Type BlockType
	// Data is what follows the type and the length: two bytes, then whole words.
	Data []byte
}

// BlockType returns Type.
func (u Unknown) BlockType() BlockType { return u.Type }

func (u Unknown) appendData(out []byte) ([]byte, error) { return append(out, u.Data...), nil }
