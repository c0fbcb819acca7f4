package merge

import (
	"net/netip"
	"time"

	"github.com/nmosnode/nmosnode/transport/counters"
	"github.com/nmosnode/nmosnode/transport/fec"
)

const (
	// upTime is the least silence after which a leg counts as down.
	upTime = 250 * time.Millisecond
	// errorTime is how long the reason for refusing parity is shown.
	errorTime = 10 * time.Second
)

// Stats is a snapshot of a Merger. Its counters outlive each stream.
type Stats struct {
	counters.Receiver
	Flowing     bool
	SSRC        uint32
	PayloadType uint8
	// Packets and Bytes count the output.
	Packets, Bytes uint64
	// Repaired counts packets that no leg delivered and parity rebuilt; Lost those never output.
	Repaired, Lost uint64
	Restarts       uint64
	// Skew is how long leg 1 (the second) arrives after leg 0.
	Skew     time.Duration
	Buffered int

	FECFormat        fec.Format
	Columns, Rows    int
	Rejected         uint64 // parity that could not be used
	FECError         string // why, if that was lately
	MaxBlockSize     int
	MaxBlockSizeTime time.Duration

	Legs [2]LegStats
}

// LegStats counts what one leg delivered.
type LegStats struct {
	counters.ReceiverLeg
	Up             bool
	Source         netip.AddrPort
	SSRC           uint32
	Packets, Bytes uint64
	FECPackets     uint64
	// Lost counts packets missing from this leg when their window closed, from its first packet on.
	Lost       uint64
	Late       uint64
	Duplicates uint64
	Foreign    uint64
	Malformed  uint64
}

// Stats returns the counters and the state at now.
func (m *Merger) Stats(now time.Duration) Stats {
	s := m.stats
	s.Buffered = m.pool.used
	if now-m.refusedAt > errorTime {
		s.FECError = ""
	}
	if m.window == nil {
		return s
	}
	silence := max(upTime, m.quiet())
	s.SSRC = m.ssrc // also while its first packet waits, since SRTP checks parity against it
	s.Flowing = now-m.lastNew < silence
	for leg := range s.Legs {
		s.Legs[leg].Up = m.legs[leg].placed && now-m.legs[leg].heard < silence
	}
	if m.cfg.FEC {
		s.MaxBlockSize, s.MaxBlockSizeTime = m.blockSize(), m.blockTime()
	}
	if m.cfg.FEC && now < m.parityEnd()+m.cfg.MaxSkew {
		s.Columns, s.Rows = m.repair.columns, m.repair.rows
	}
	return s
}

// LegSSRC is the SSRC under which a leg last delivered the stream.
func (m *Merger) LegSSRC(leg int) uint32 { return m.stats.Legs[leg].SSRC }
