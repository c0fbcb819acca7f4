package rtcp

import (
	"encoding/binary"
	"errors"
	"slices"

	pion "github.com/pion/rtcp"

	"github.com/nmosnode/nmosnode/transport/rsi"
	"github.com/nmosnode/nmosnode/transport/tr02"
)

const (
	// maxCompound is a jumbo frame. It bounds the work that one datagram can cause while media waits.
	maxCompound = 9216
	// summaryHeader is the fixed part of an RSI packet (RFC 5760 7.1.1).
	summaryHeader = 20
)

var (
	errTooLong     = errors.New("rtcp: the datagram is longer than any MTU")
	errFirstPacket = errors.New("rtcp: the datagram starts with neither a report nor TR-02 status")
	errPadding     = errors.New("rtcp: bad padding")
)

// compound is a decoded datagram. It is reused, and refers to the datagram's bytes.
type compound struct {
	data  []byte
	parts []pion.RawPacket
	// ssrc is that of the first packet.
	ssrc      uint32
	reports   []report
	names     []name
	byes      []uint32
	partA     []tr02.PartA
	partB     []tr02.PartB
	summaries []rsi.Packet
	// fromSender says that it holds what only a Media Sender sends: an SR, or anything named PrtA.
	fromSender bool

	blocks []pion.ReceptionReport
	chunks []pion.SourceDescriptionChunk
}

// report is an SR or an RR.
type report struct {
	ssrc   uint32
	sender bool
	ntp    uint64
	blocks []pion.ReceptionReport
}

type name struct {
	ssrc  uint32
	cname string
}

// parse decodes a datagram and applies the checks of RFC 3550 A.2, except that TR-02 status
// may come without a report.
func (c *compound) parse(datagram []byte) error {
	*c = compound{
		data: datagram, reports: c.reports[:0], names: c.names[:0], byes: c.byes[:0], parts: c.parts[:0],
		partA: c.partA[:0], partB: c.partB[:0], summaries: c.summaries[:0], blocks: c.blocks[:0], chunks: c.chunks,
	}
	if len(datagram) > maxCompound {
		return errTooLong
	}
	var err error
	if c.parts, err = pion.AppendRawPackets(c.parts, datagram); err != nil {
		return err
	}
	for i, part := range c.parts {
		if part.Header().Padding && (i == 0 || i != len(c.parts)-1) {
			return errPadding
		}
		if err := c.parsePart(part); err != nil {
			return err
		}
	}
	statusAlone := len(c.partA)+len(c.partB) == len(c.parts)
	if !statusAlone && !isReport(c.parts[0]) {
		return errFirstPacket
	}
	c.ssrc = binary.BigEndian.Uint32(datagram[4:])
	return nil
}

func isReport(part pion.RawPacket) bool {
	kind := part.Header().Type
	return kind == pion.TypeSenderReport || kind == pion.TypeReceiverReport
}

func (c *compound) parsePart(part pion.RawPacket) error {
	header, body := part.Header(), part
	if header.Padding {
		padding := int(part[len(part)-1])
		if padding == 0 || padding%4 != 0 || padding > len(part)-4 {
			return errPadding
		}
		body = part[:len(part)-padding]
	}
	switch header.Type {
	case pion.TypeSenderReport:
		sr := pion.SenderReport{Reports: c.blocks[len(c.blocks):]}
		err := sr.Unmarshal(body)
		c.addReport(report{sr.SSRC, true, sr.NTPTime, sr.Reports})
		return err
	case pion.TypeReceiverReport:
		rr := pion.ReceiverReport{Reports: c.blocks[len(c.blocks):]}
		err := rr.Unmarshal(body)
		c.addReport(report{ssrc: rr.SSRC, blocks: rr.Reports})
		return err
	case pion.TypeSourceDescription:
		return c.parseNames(body)
	case pion.TypeGoodbye:
		var bye pion.Goodbye
		err := bye.Unmarshal(body)
		c.byes = append(c.byes, bye.Sources...)
		return err
	case pion.TypeApplicationDefined:
		return c.parseApp(part)
	case rsi.Type:
		if len(body) < summaryHeader {
			return nil // no summary: Cisco's VQE clients use the type for a short packet of their own
		}
		var summary rsi.Packet
		err := summary.Unmarshal(part)
		c.summaries = append(c.summaries, summary)
		return err
	}
	return nil // RFC 3550 6.1: unknown types are ignored
}

func (c *compound) addReport(r report) {
	c.blocks = append(c.blocks, r.blocks...)
	c.reports = append(c.reports, r)
	c.fromSender = c.fromSender || r.sender
}

func (c *compound) parseNames(part []byte) error {
	sdes := pion.SourceDescription{Chunks: c.chunks[:0]}
	err := sdes.Unmarshal(part)
	c.chunks = sdes.Chunks
	for _, chunk := range sdes.Chunks {
		entry := name{ssrc: chunk.Source}
		for _, item := range chunk.Items {
			if item.Type == pion.SDESCNAME {
				entry.cname = item.Text
			}
		}
		c.names = append(c.names, entry)
	}
	return err
}

// parseApp passes over an APP packet that it does not know, even under a TR-02 name.
func (c *compound) parseApp(part []byte) error {
	switch tr02.Name(part) {
	case tr02.NamePartA:
		c.fromSender = true
		if status := (tr02.PartA{}); status.Unmarshal(part) == nil {
			c.partA = append(c.partA, status)
			return nil
		}
	case tr02.NamePartB:
		if status := (tr02.PartB{}); status.Unmarshal(part) == nil {
			c.partB = append(c.partB, status)
			return nil
		}
	}
	return new(pion.ApplicationDefined).Unmarshal(part)
}

// cname returns the name that the datagram gives an SSRC, or "".
func (c *compound) cname(ssrc uint32) string {
	for _, n := range c.names {
		if n.ssrc == ssrc && n.cname != "" {
			return n.cname
		}
	}
	return ""
}

// claimsSSRC reports whether any packet in the datagram claims to come from an SSRC.
func (c *compound) claimsSSRC(ssrc uint32) bool {
	starts := func(part pion.RawPacket) bool { return len(part) >= 8 && binary.BigEndian.Uint32(part[4:]) == ssrc }
	return slices.ContainsFunc(c.parts, starts) || slices.Contains(c.byes, ssrc) ||
		slices.ContainsFunc(c.names, func(n name) bool { return n.ssrc == ssrc })
}

// appendPackets encodes packets that this package built, and that therefore cannot fail to.
func appendPackets(out []byte, packets ...pion.Packet) []byte {
	for _, packet := range packets {
		if data, err := packet.Marshal(); err == nil {
			out = append(out, data...)
		}
	}
	return out
}
