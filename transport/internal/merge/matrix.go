package merge

import (
	"time"

	"github.com/nmosnode/nmosnode/transport/fec"
)

const (
	// maxRepairTime is the longest that a gap waits for parity, unless H.701's limits ask for more.
	maxRepairTime = 5 * time.Second
	// stallTime is how long it waits once the media has stopped, and parityTime once the columns have.
	stallTime  = time.Second
	parityTime = 2 * time.Second
	// Column parity follows within a matrix and a row. These are the largest such runs
	// of ST 2022-1 (as H.701 bounds it) and of ST 2022-5.
	smallMatrix = 400 + 40
	largeMatrix = 6000 + 1020
)

// matrix is what the column parity has shown. It sizes the wait for repair.
type matrix struct {
	columns, rows int   // zero until a column arrives
	newest        int64 // the highest SN base of a column
	// lastPos and lastAt are where and when a column last came, or began to be expected.
	lastPos int64
	lastAt  time.Duration
	// former is the span of a larger matrix that ended by formerEnd, whose parity may still come.
	former, formerEnd int64
}

// skip notes an outage or a pause of the media, in which no parity was to be expected.
func (x *matrix) skip(packets int64, silence time.Duration) {
	if silence > maxQuiet || packets > smallMatrix {
		x.lastPos, x.lastAt = x.lastPos+packets, x.lastAt+silence
	}
}

// learn takes L and D from column parity that lies near its run's packet at ref.
func (m *Merger) learn(p *parity, ref int64) {
	h, x := &p.header, &m.repair.matrix
	if p.dim != fec.Column || p.base > ref+maxDropout || p.base < ref-turn/4 {
		return
	}
	if x.columns == 0 || p.base >= x.newest {
		if h.Offset*(2*h.NA+1) < x.columns*(2*x.rows+1) {
			x.former, x.formerEnd = m.span(), p.base
		}
		x.columns, x.rows, x.newest = h.Offset, h.NA, p.base
	}
	x.lastPos, x.lastAt = m.high, max(x.lastAt, p.at)
	m.stats.FECFormat = h.Format
}

// blockSize is H.701's max-block-size: the reordering that repair tolerates.
func (m *Merger) blockSize() int {
	return max(m.cfg.MaxBlockSize, m.repair.columns*(m.repair.rows+1))
}

// span is how many packets may pass between a loss and the last thing that can repair it.
// Columns are spread over the matrix after their own, so it is at least two matrices.
func (m *Merger) span() int64 {
	x := &m.repair.matrix
	span := int64(m.blockSize() + x.columns*x.rows)
	if m.next <= x.formerEnd+x.former {
		return max(span, x.former)
	}
	return span
}

// blockTime is H.701's max-block-size-time: the lateness that repair tolerates.
func (m *Merger) blockTime() time.Duration {
	if m.cfg.MaxBlockSizeTime > 0 {
		return m.cfg.MaxBlockSizeTime
	}
	return min(time.Duration(m.span())*m.interval(), maxRepairTime)
}

// reached is when the stream passed ext. If it has not, it is when the media counts as stopped.
func (m *Merger) reached(ext int64) time.Duration {
	if ext > m.front() {
		return m.lastNew + stallTime
	}
	return m.slot(max(ext, m.low)).at
}

// parityEnd is when column parity counts as stopped, unless more comes. A larger matrix could be
// filling, so that takes two seconds as well as two of the known matrices; or the largest of all.
func (m *Merger) parityEnd() time.Duration {
	x := &m.repair.matrix
	return min(max(x.lastAt+parityTime, m.reached(x.lastPos+m.span())), m.reached(x.lastPos+int64(m.blockSize())+largeMatrix))
}

// repairEnd is when parity for the gap at ext, seen at since, can no longer come.
func (m *Merger) repairEnd(ext int64, since time.Duration) time.Duration {
	if !m.cfg.FEC || since >= m.parityEnd() {
		return since
	}
	end := max(since+m.blockTime(), m.reached(ext+m.span()))
	// L and D hold for this gap only once parity from beyond it has come.
	if m.repair.columns == 0 || m.repair.newest <= ext {
		end = max(end, m.parityEnd())
	}
	if m.cfg.MaxBlockSize > 0 {
		return end
	}
	return min(end, since+max(maxRepairTime, m.cfg.MaxBlockSizeTime))
}

// neededFrom is the oldest packet that a repair may still need.
func (m *Merger) neededFrom(now time.Duration) int64 {
	if !m.cfg.FEC {
		return m.next
	}
	if now > m.parityEnd()+m.cfg.MaxSkew {
		return m.next - max(smallMatrix, m.span())
	}
	if m.repair.columns == 0 {
		return m.kept
	}
	return min(m.next-m.span(), m.repair.newest)
}
