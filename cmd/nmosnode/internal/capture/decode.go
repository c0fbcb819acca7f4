package capture

import (
	"bytes"
	"encoding/binary"
	"net/netip"
)

const (
	protocolUDP = 17
	udpHeader   = 8
	rtpHeader   = 12
)

// linkType is a LINKTYPE_ number of tcpdump.org's list.
type linkType uint16

const (
	linkNull      linkType = 0
	linkEthernet  linkType = 1
	linkRaw       linkType = 101
	linkLoop      linkType = 108
	linkLinuxSLL  linkType = 113
	linkIPv4      linkType = 228
	linkIPv6      linkType = 229
	linkLinuxSLL2 linkType = 276
)

func be16(b []byte) int { return int(binary.BigEndian.Uint16(b)) }

// stripLink returns the IP packet in a frame, if there is one, and whether the link type is known.
func stripLink(link linkType, frame []byte) (packet []byte, known bool) {
	var typeAt, length int
	switch link {
	case linkEthernet:
		typeAt, length = 12, 14
	case linkLinuxSLL:
		typeAt, length = 14, 16
	case linkLinuxSLL2:
		typeAt, length = 0, 20
	case linkNull, linkLoop:
		return frame[min(4, len(frame)):], true
	case linkRaw, linkIPv4, linkIPv6:
		return frame, true
	default:
		return nil, false
	}
	for len(frame) >= length {
		switch be16(frame[typeAt:]) {
		case 0x0800, 0x86DD:
			return frame[length:], true
		case 0x8100, 0x88A8, 0x9100: // a VLAN tag, then the next type
			typeAt, length = length+2, length+4
		default:
			return nil, true
		}
	}
	return nil, true
}

// decode fills d from an IP packet, and reports whether that starts a UDP datagram.
// Checksums are not verified: with offload, a sending host captures packets before it sets them.
func (d *Datagram) decode(packet []byte) bool {
	var source, destination netip.Addr
	var header, total int
	switch {
	case len(packet) >= 20 && packet[0]>>4 == 4:
		const moreFragments, offsetMask = 0x2000, 0x1FFF
		header, total = 4*int(packet[0]&0x0F), be16(packet[2:])
		if packet[9] != protocolUDP || be16(packet[6:])&offsetMask != 0 || header < 20 {
			return false
		}
		d.Fragmented = be16(packet[6:])&moreFragments != 0
		source, destination = netip.AddrFrom4([4]byte(packet[12:])), netip.AddrFrom4([4]byte(packet[16:]))
	case len(packet) >= 40 && packet[0]>>4 == 6:
		header, total = d.skipExtensions(packet), 40+be16(packet[4:])
		source, destination = netip.AddrFrom16([16]byte(packet[8:])), netip.AddrFrom16([16]byte(packet[24:]))
	}
	packet = packet[:min(total, len(packet))]
	if header == 0 || len(packet) < header+udpHeader {
		return false
	}
	udp := packet[header:]
	length := be16(udp[4:])
	if length < udpHeader || header+length > total && !d.Fragmented {
		return false
	}
	d.Source = netip.AddrPortFrom(source, uint16(be16(udp)))
	d.Destination = netip.AddrPortFrom(destination, uint16(be16(udp[2:])))
	d.Payload, d.Length, d.IPLength = udp[udpHeader:min(length, len(udp))], length-udpHeader, header+length
	return true
}

// skipExtensions returns where the UDP header starts in an IPv6 packet, or zero if it has none.
func (d *Datagram) skipExtensions(packet []byte) int {
	const hopByHop, routing, fragment, destinationOptions = 0, 43, 44, 60
	next, at := packet[6], 40
	for next != protocolUDP {
		if len(packet) < at+8 {
			return 0
		}
		switch next {
		case hopByHop, routing, destinationOptions:
			next, at = packet[at], at+8+8*int(packet[at+1])
		case fragment:
			if be16(packet[at+2:])>>3 != 0 {
				return 0
			}
			d.Fragmented = packet[at+3]&1 != 0
			next, at = packet[at], at+8
		default:
			return 0
		}
	}
	return at
}

// split yields d, or each of the RTP packets that segmentation offload joined in it.
func (d *Datagram) split(yield func(*Datagram, error) bool) bool {
	rest, headers := d.Payload, d.IPLength-d.Length
	size := 0
	if len(rest) == d.Length {
		size = segmentSize(rest)
	}
	if size == 0 {
		return yield(d, nil)
	}
	d.Joined = true
	for ; len(rest) > 0; rest = rest[d.Length:] {
		d.Length = min(size, len(rest))
		d.Payload, d.IPLength = rest[:d.Length], headers+d.Length
		if !yield(d, nil) {
			return false
		}
	}
	return true
}

// segmentSize returns the stride at which p holds RTP packets of one stream, or zero if it does not.
// All but the last have one size, and the second follows the first in sequence.
func segmentSize(p []byte) int {
	if len(p) < 2*rtpHeader || p[0]>>6 != 2 {
		return 0
	}
	var second [2]byte
	binary.BigEndian.PutUint16(second[:], uint16(be16(p[2:])+1))
search:
	for size := rtpHeader; size+rtpHeader <= len(p); size++ {
		i := bytes.Index(p[size+2:], second[:])
		if i < 0 {
			break
		}
		size += i
		for at := size; at < len(p); at += size {
			q := p[at:]
			if len(q) < rtpHeader || q[0]>>6 != 2 || (q[1]^p[1])&0x7F != 0 || !bytes.Equal(q[8:12], p[8:12]) {
				continue search
			}
		}
		return size
	}
	return 0
}
