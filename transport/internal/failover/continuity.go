package failover

import "github.com/nmosnode/nmosnode/transport/internal/essence"

// The transport stream of ISO/IEC 13818-1.
const (
	nullPID = essence.NullPID

	// In the fourth byte of a packet.
	hasAdaptation, hasPayload, counterMask = 0x20, 0x10, 0x0F
	// In the flags of its adaptation field.
	discontinuityIndicator, pcrFlag = 0x80, 0x10
)

// tsPacketSize returns the size of the packets of a transport stream that fill a payload, or zero.
func tsPacketSize(payload []byte) int {
	if len(payload) == 0 || payload[0] != essence.TSSync {
		return 0
	}
	for _, size := range [...]int{essence.TSSize, essence.TSLongSize} {
		at := 0
		for at < len(payload) && payload[at] == essence.TSSync {
			at += size
		}
		if at == len(payload) {
			return size
		}
	}
	return 0
}

// tsFlags returns the flags of a packet's adaptation field, or zero.
func tsFlags(packet []byte) byte {
	if packet[3]&hasAdaptation == 0 || packet[4] == 0 {
		return 0
	}
	return packet[5]
}

// pidState is a PID's last continuity_counter, under these bits.
type pidState uint8

const (
	pidSeen pidState = 0x10 << iota
	// pidSpliced and pidNewTimeBase say that no packet, and no PCR, has followed the last splice.
	pidSpliced
	pidNewTimeBase
)

// pidTable holds the state of each PID of a stream.
type pidTable [nullPID + 1]pidState

// observe notes the counters of a payload.
func (t *pidTable) observe(payload []byte, size int) {
	for at := 0; at < len(payload); at += size {
		t[essence.PacketPID(payload[at:])] = pidSeen | pidState(payload[at+3]&counterMask)
	}
}

// continuity flags what a splice does to a transport stream (clause 2.4.3.5). A new time base is
// flagged in the packet of its first PCR. Few packets have room for the flag, so a new count is
// flagged in a packet that is added for the purpose.
type continuity struct {
	pids pidTable
	// added holds the packets that must go ahead of the next payload.
	added []byte
}

// splice starts a piece of a flow whose earlier packets, if any, are in next. What is known of
// that flow is flagged at once: a packet added after its first PCR would upset the PCRs' timing.
func (c *continuity) splice(next *pidTable, size int) {
	for pid := range uint16(nullPID) {
		c.pids[pid] |= pidSpliced | pidNewTimeBase
		if next != nil && next[pid]&pidSeen != 0 {
			c.recount(pid, byte(next[pid]), size)
		}
	}
}

// newTimeBase flags the next PCR of each PID, and leaves the counters to show what is missing.
func (c *continuity) newTimeBase() {
	for pid := range uint16(nullPID) {
		c.pids[pid] |= pidNewTimeBase
	}
}

// recount makes a counter the last of a PID, by an added packet unless it is already.
// A packet without payload does not advance the count.
func (c *continuity) recount(pid uint16, counter byte, size int) {
	state, counter := &c.pids[pid], counter&counterMask
	if *state&pidSeen != 0 && byte(*state)&counterMask != counter {
		c.added = appendStuffed(c.added, size, essence.TSSync, byte(pid>>8), byte(pid), hasAdaptation|counter, essence.TSSize-5, discontinuityIndicator)
		*state = *state&^counterMask | pidState(counter)
	}
}

// packets takes the stream's next payload, and may set flags in it.
func (c *continuity) packets(payload []byte, size int) {
	for at := 0; at < len(payload); at += size {
		packet := payload[at:]
		pid, counter := essence.PacketPID(packet), packet[3]&counterMask
		state := &c.pids[pid]
		if *state&pidNewTimeBase != 0 && tsFlags(packet)&pcrFlag != 0 {
			packet[5] |= discontinuityIndicator
			*state &^= pidNewTimeBase
		}
		if *state&pidSpliced != 0 && tsFlags(packet)&discontinuityIndicator == 0 {
			before := counter
			if packet[3]&hasPayload != 0 {
				before--
			}
			c.recount(pid, before, size)
		}
		*state = *state&pidNewTimeBase | pidSeen | pidState(counter)
	}
}

// appendAdded appends a payload of the added packets that fit its length, and then null packets.
func (c *continuity) appendAdded(out []byte, length, size int) []byte {
	n := min(length, len(c.added))
	out, c.added = append(out, c.added[:n]...), c.added[n:]
	for ; n < length; n += size {
		out = appendStuffed(out, size, essence.TSSync, nullPID>>8, nullPID&0xFF, hasPayload)
	}
	return out
}

// appendStuffed appends a packet that is stuffing after its first bytes.
func appendStuffed(out []byte, size int, head ...byte) []byte {
	out = append(out, head...)
	for range size - len(head) {
		out = append(out, 0xFF)
	}
	return out
}
