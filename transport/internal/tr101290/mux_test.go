package tr101290

import (
	"bytes"
	"encoding/binary"
	ieee "hash/crc32"
	"maps"
	"math/bits"
	"slices"
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/transport/mpegts"
)

// The test's multiplex has a packet each millisecond, which is 1,504,000 bit/s.
const (
	pmtPID, videoPID, audioPID, subtitlePID, sdtPID = 0x1000, 0x100, 0x101, 0x102, 0x11
	muxRate, ticksPerPacket                         = 1_504_000, 27_000
)

type packet []byte

func (p packet) pid() uint16  { return binary.BigEndian.Uint16(p[1:]) & 0x1FFF }
func (p packet) hasPCR() bool { return p[3]&0x20 != 0 && p[4] >= 7 && p[5]&0x10 != 0 }

func (p packet) pcr() int64 {
	field := binary.BigEndian.Uint64(p[4:]) << 16 >> 16
	return int64(field>>15*300 + field&0x1FF)
}

func (p packet) setPCR(ticks int64) {
	v := uint64(ticks+300<<33) % (300 << 33)
	binary.BigEndian.PutUint64(p[4:], uint64(p[4])<<56|uint64(p[5]|0x10)<<48|v/300<<15|0x3F<<9|v%300)
}

// newPacket has a payload that starts with body. Its counter is set by number.
func newPacket(pid uint16, starts bool, body ...byte) packet {
	p := packet(bytes.Repeat([]byte{0xFF}, 188))
	binary.BigEndian.PutUint32(p, 0x47000010|uint32(pid)<<8)
	if starts {
		p[1] |= 0x40
	}
	copy(p[4:], body)
	return p
}

var pesHeader = []byte{0, 0, 1, 0xE0, 0, 0, 0x80, 0x80, 5, 0x21, 0, 1, 0, 1}

// pcrPacket starts a PES packet after its PCR.
func pcrPacket(pid uint16, ticks int64) packet {
	p := newPacket(pid, true, slices.Concat([]byte{7, 0x10, 0, 0, 0, 0, 0, 0}, pesHeader)...)
	p[3] |= 0x20
	p.setPCR(ticks)
	return p
}

// newSection works its CRC out from the standard library's, which is the same with every bit reversed.
func newSection(table byte, extension uint16, number, last byte, body ...byte) []byte {
	s := binary.BigEndian.AppendUint16([]byte{table}, 0xB000|uint16(len(body)+9))
	s = append(append(binary.BigEndian.AppendUint16(s, extension), 0xC1, number, last), body...)
	reversed := make([]byte, len(s))
	for i, b := range s {
		reversed[i] = bits.Reverse8(b)
	}
	return binary.BigEndian.AppendUint32(s, bits.Reverse32(^ieee.ChecksumIEEE(reversed)))
}

// carry puts a section in as many packets as it needs.
func carry(pid uint16, section []byte) (packets []packet) {
	for body := range slices.Chunk(append([]byte{0}, section...), 184) {
		packets = append(packets, newPacket(pid, packets == nil, body...))
	}
	return packets
}

func patSection() []byte { return newSection(0, 1, 0, 0, 0, 0, 0xE0, 0x10, 0, 7, 0xF0, 0x00) }

func pmtSection() []byte {
	return newSection(2, 7, 0, 0, 0xE1, 0x00, 0xF0, 0,
		0x1B, 0xE1, 0x00, 0xF0, 0,
		0x06, 0xE1, 0x01, 0xF0, 6, 5, 4, 'B', 'S', 'S', 'D',
		0x06, 0xE1, 0x02, 0xF0, 2, 0x59, 0)
}

// multiplex returns a flawless stream, but for its counters, with these packets in every 100: a PAT at 1, a PMT at 2,
// an SDT at 3 and 63, a PCR at each 20th, audio at each 10th from 5, null packets at each 10th from 9, and video.
// Its subtitles are silent. Its PCRs wrap after three seconds.
func multiplex(seconds int) []packet {
	packets := make([]packet, 1000*seconds)
	sdt := newSection(0x42, 1, 0, 0, bytes.Repeat([]byte{0x55}, 300)...)
	for n := range packets {
		switch at := n % 100; {
		case at%20 == 0:
			packets[n] = pcrPacket(videoPID, int64(n-3000)*ticksPerPacket)
		case at == 1:
			packets[n] = carry(0, patSection())[0]
		case at == 2:
			packets[n] = carry(pmtPID, pmtSection())[0]
		case at == 3 || at == 63:
			packets[n] = carry(sdtPID, sdt)[at/63]
		case at%10 == 5:
			packets[n] = newPacket(audioPID, true, pesHeader...)
		case at%10 == 9:
			packets[n] = newPacket(nullPID, false)
		default:
			packets[n] = newPacket(videoPID, false)
		}
	}
	return packets
}

// number sets the continuity counters.
func number(packets []packet) []packet {
	next := map[uint16]byte{}
	for _, p := range packets {
		if p[3]&0x10 != 0 {
			next[p.pid()]++
		}
		p[3] = p[3]&0xF0 | next[p.pid()]&0x0F
	}
	return packets
}

// silence puts null packets in place of those of a PID.
func silence(packets []packet, pid uint16) {
	for n, p := range packets {
		if p.pid() == pid {
			packets[n] = newPacket(nullPID, false)
		}
	}
}

// each edits the packets of a PID.
func each(packets []packet, pid uint16, edit func(packet)) {
	for _, p := range packets {
		if p.pid() == pid {
			edit(p)
		}
	}
}

// rig is a Checker and the time.
type rig struct {
	Checker
	now time.Duration
}

// play sends payloads of seven packets, at a packet a millisecond.
func (r *rig) play(packets []packet) *rig {
	for seven := range slices.Chunk(packets, 7) {
		r.now += time.Duration(len(seven)) * time.Millisecond
		r.Payload(r.now, slices.Concat(seven...))
	}
	return r
}

type counts = map[mpegts.CheckName]uint64

func (r *rig) errors() counts {
	found := counts{}
	for _, c := range r.Report(r.now).Checks {
		if c.Errors > 0 {
			found[c.Name] = c.Errors
		}
	}
	return found
}

// require compares the counters, and the checks that are ongoing.
func (r *rig) require(t *testing.T, want counts, ongoing ...mpegts.CheckName) {
	t.Helper()
	var now []mpegts.CheckName
	for _, c := range r.Report(r.now).Checks {
		if c.Ongoing {
			now = append(now, c.Name)
		}
	}
	if got := r.errors(); !maps.Equal(got, want) || !slices.Equal(now, ongoing) {
		t.Errorf("found %v with %v ongoing, want %v with %v", got, now, want, ongoing)
	}
}
