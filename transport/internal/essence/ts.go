package essence

import "encoding/binary"

// The packets of a transport stream (ISO/IEC 13818-1), and its clock.
const (
	TSSync     = 0x47
	TSSize     = 188
	TSLongSize = 204 // with 16 bytes for Reed-Solomon parity, carried as they are
	// M2TSSize is with 4 bytes of arrival time in front, as Blu-ray and AVCHD have it. ST 2022-2 has no place for them.
	M2TSSize   = 192
	m2tsPrefix = M2TSSize - TSSize
	tsPerRTP   = 7 // ST 2022-2

	PCRHz   = 27_000_000
	pcrTick = 300 // to one tick of the 90 kHz clock
	pcrWrap = pcrTick << 33
)

// NullPID is that of stuffing, and the highest.
const NullPID = 0x1FFF

// PID reads the 13 bits that end two bytes, as in a packet's header and in the tables.
func PID(b []byte) uint16 { return binary.BigEndian.Uint16(b) & NullPID }

// PacketPID returns a packet's PID, or NullPID if transport_error_indicator says that its header cannot be trusted.
func PacketPID(packet []byte) uint16 {
	if packet[1]&0x80 != 0 {
		return NullPID
	}
	return PID(packet[1:])
}

// tsStrides are the distances from one sync byte to the next.
var tsStrides = [...]int{TSSize, TSLongSize, M2TSSize}

// tsPrefix returns the bytes that come before each packet, and are left out.
func tsPrefix(stride int) int {
	if stride == M2TSSize {
		return m2tsPrefix
	}
	return 0
}

// inPrefix reports whether the run of sync bytes from offset is only the slow upper part of the arrival times.
func inPrefix(b []byte, offset, stride int) bool {
	return stride == M2TSSize && (countSyncs(b, offset+m2tsPrefix, stride) > 1 || countSyncs(b, offset+m2tsPrefix-1, stride) > 1)
}

// tsPayloadSize returns the size of a full payload. It holds at least one packet.
func tsPayloadSize(size, maxPayload int) int {
	return size * max(1, min(tsPerRTP, maxPayload/size))
}

// countSyncs returns how many packets start in b if the first does at offset,
// or -1 if one of them lacks its sync byte.
func countSyncs(b []byte, offset, size int) int {
	n := 0
	for i := offset; i < len(b); i += size {
		if b[i] != TSSync {
			return -1
		}
		n++
	}
	return n
}

// PCR is a program clock reference.
type PCR struct {
	pid           uint16
	value         uint64
	discontinuity bool
}

// Since returns the ticks from an earlier PCR, across the wrap.
func (p PCR) Since(earlier PCR) uint64 { return (p.value + pcrWrap - earlier.value) % pcrWrap }

// ParsePCR returns the PCR in a packet's adaptation field (clause 2.4.3.4), if it has one.
func ParsePCR(p []byte) (PCR, bool) {
	damaged, adaptation := p[1]&0x80 != 0, p[3]&0x20 != 0
	if damaged || !adaptation || p[4] < 7 || p[5]&0x10 == 0 {
		return PCR{}, false
	}
	bits := binary.BigEndian.Uint64(p[4:]) & (1<<48 - 1) // base 33, reserved 6, extension 9
	return PCR{
		pid:           PID(p[1:]),
		value:         (bits>>15*pcrTick + bits&0x1FF) % pcrWrap,
		discontinuity: p[5]&0x80 != 0,
	}, true
}
