package tr101290

import "encoding/binary"

const (
	sectionHeader = 3
	stuffing      = 0xFF

	patTable, catTable, pmtTable = 0x00, 0x01, 0x02
	// DVB's NIT, SDT, BAT and EIT lie in this range (ETSI EN 300 468).
	firstSITable, lastSITable, totTable = 0x40, 0x6F, 0x73
)

// section gathers a section that may span packets (clause 2.4.4 of ISO/IEC 13818-1). It is empty between sections,
// and its 12-bit length bounds it.
type section []byte

func (s *section) drop() { *s = (*s)[:0] }

// missing is the number of bytes that the section, or at first its header, still lacks.
func (s section) missing() int {
	if len(s) < sectionHeader {
		return sectionHeader - len(s)
	}
	return sectionHeader + length12(s[1:]) - len(s)
}

// fill moves bytes from b until the section is whole, and returns the rest.
func (s *section) fill(b []byte) (rest []byte, whole bool) {
	for s.missing() > 0 && len(b) > 0 {
		n := min(s.missing(), len(b))
		*s, b = append(*s, b[:n]...), b[n:]
	}
	return b, s.missing() == 0
}

// sections takes the payload of a packet on a PID that carries tables.
func (c *Checker) sections(p *pid, b []byte, starts bool) {
	id, s := p.id, p.section // A table may add PIDs, and so move p.
	var next []byte
	if starts && len(b) > 0 {
		pointer := min(1+int(b[0]), len(b))
		b, next = b[1:pointer], b[pointer:]
	}
	if len(s) > 0 {
		if _, whole := s.fill(b); whole {
			c.table(id, s)
			s.drop()
		} else if starts {
			s.drop()
		}
	}
	for len(next) > 0 && next[0] != stuffing {
		var whole bool
		if next, whole = s.fill(next); whole {
			c.table(id, s)
			s.drop()
		}
	}
	c.pid(id).section = s
}

// table takes a whole section.
func (c *Checker) table(id uint16, s []byte) {
	role, table := c.pid(id).role, s[0]
	var read func(*Checker, uint16, []byte)
	switch {
	case id == patPID && table != patTable:
		c.found[patError].add(id)
		return
	case id == catPID && table != catTable:
		c.found[catError].add(id)
		return
	case id == patPID:
		read = (*Checker).readPAT
	case id == catPID:
		read = (*Checker).readCAT
	case role&carriesPMT != 0 && table == pmtTable:
		read = (*Checker).readPMT
	case role&carriesSI == 0 || (table < firstSITable || table > lastSITable) && table != totTable:
		return
	}
	if crc32(s) != 0 || len(s) < longHeader+crcSize {
		c.found[crcError].add(id)
	} else if current := s[5]&1 != 0; read != nil && current {
		read(c, id, s)
	}
}

func length12(b []byte) int { return int(binary.BigEndian.Uint16(b) & 0xFFF) }

// crc32 is that of Annex A, which is zero over an intact section. hash/crc32 has only the reflected kind.
func crc32(b []byte) uint32 {
	crc := ^uint32(0)
	for _, x := range b {
		crc = crc<<8 ^ crcTable[byte(crc>>24)^x]
	}
	return crc
}

var crcTable = func() (table [256]uint32) {
	for i := range table {
		crc := uint32(i) << 24
		for range 8 {
			crc = crc<<1 ^ crc>>31*0x04C11DB7
		}
		table[i] = crc
	}
	return table
}()
