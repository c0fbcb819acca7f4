package essence

const (
	patPID      = 0
	counterMask = 0x0F
)

// tsLoop joins the end of a file to its start, so that a decoder sees no loss there, and is told of the new time base
// (ISO/IEC 13818-1 clauses 2.4.3.3 and 2.4.3.5). Whatever is wrong within the file stays wrong.
type tsLoop struct {
	pids [NullPID + 1]loopPID
	// mending is set from the first repeat on.
	mending bool
}

type loopPID struct {
	seen, hasSections bool
	// counter is the last continuity_counter sent, and shift is added to the file's.
	counter, shift uint8
	// These say that no packet, no PCR and no start of a unit has come since the file began again.
	awaitsPacket, awaitsPCR, awaitsStart bool
}

// repeat says that the file begins again. One without a PAT is a test pattern, which no decoder plays and whose
// receiver may compare bytes, so it is repeated as it is.
func (l *tsLoop) repeat() {
	l.mending = l.pids[patPID].seen
	for i := range l.pids {
		p := &l.pids[i]
		p.awaitsPacket, p.awaitsPCR, p.awaitsStart = p.seen, true, p.hasSections
	}
}

// mend takes the file's next packet, and may alter it.
func (l *tsLoop) mend(packet []byte) {
	id, starts, step := PacketPID(packet), packet[1]&0x40 != 0, packet[3]>>4&1
	if id == NullPID {
		return
	}
	p := &l.pids[id]
	if l.mending {
		_, hasPCR := ParsePCR(packet)
		if p.awaitsStart && !starts && !hasPCR {
			// The tail of a section would complete the one that the end of the file cut short, and fail its CRC.
			packet[1], packet[2], packet[3] = NullPID>>8, NullPID&0xFF, 0x10
			return
		}
		if p.awaitsPacket {
			p.shift = p.counter + step - packet[3] // Only a packet with a payload advances the count.
		}
		packet[3] = packet[3]&^counterMask | (packet[3]+p.shift)&counterMask
		if p.awaitsPCR && hasPCR {
			packet[5] |= 0x80 // discontinuity_indicator
		}
		p.awaitsPacket, p.awaitsPCR, p.awaitsStart = false, p.awaitsPCR && !hasPCR, p.awaitsStart && !starts
	}
	if starts {
		p.hasSections = startsSection(packet)
	}
	p.seen, p.counter = true, packet[3]&counterMask
}

// startsSection reports whether a packet that starts a unit starts a section, and not a PES packet.
func startsSection(packet []byte) bool {
	payload := packet[4:TSSize]
	if packet[3]&0x20 != 0 {
		payload = payload[min(1+int(payload[0]), len(payload)):]
	}
	scrambled := packet[3]&0xC0 != 0
	return !scrambled && len(payload) >= 3 && string(payload[:3]) != "\x00\x00\x01"
}
