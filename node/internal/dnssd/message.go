package dnssd

import (
	"encoding/binary"

	"github.com/miekg/dns"
)

// message is what matters of an mDNS message.
type message struct {
	id        uint16
	response  bool
	questions []dns.Question
	records   []dns.RR // PTR, SRV, TXT, A and AAAA, from every section
}

// parseMessage reads a message record by record and passes over the types that DNS-SD does not
// need. dns.Msg.Unpack, and so zeroconf, drops a whole answer for one bad record, and some releases
// of python-zeroconf put a malformed NSEC in every answer.
func parseMessage(packet []byte) (m message, ok bool) {
	const (
		headerSize     = 12
		responseBit    = 0x8000
		opcodeAndRcode = 0x780f // must be zero: RFC 6762 sections 18.3 and 18.11
	)
	field := func(off int) uint16 { return binary.BigEndian.Uint16(packet[off:]) }
	if len(packet) < headerSize || field(2)&opcodeAndRcode != 0 {
		return m, false
	}
	m.id, m.response = field(0), field(2)&responseBit != 0
	off := headerSize
	for range field(4) {
		name, end, err := dns.UnpackDomainName(packet, off)
		if err != nil || end+4 > len(packet) {
			return m, false
		}
		m.questions = append(m.questions, question(name, field(end)))
		off = end + 4
	}
	for range int(field(6)) + int(field(8)) + int(field(10)) {
		_, end, err := dns.UnpackDomainName(packet, off)
		if err != nil || end+10 > len(packet) {
			break
		}
		switch field(end) {
		case dns.TypePTR, dns.TypeSRV, dns.TypeTXT, dns.TypeA, dns.TypeAAAA:
			if rr, _, err := dns.UnpackRR(packet, off); err == nil {
				m.records = append(m.records, rr)
			}
		}
		off = end + 10 + int(field(end+8))
	}
	return m, true
}
