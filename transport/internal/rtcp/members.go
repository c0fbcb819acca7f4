package rtcp

import (
	"cmp"
	"hash/maphash"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/mono"
	"github.com/nmosnode/nmosnode/transport/tr02"
)

const (
	defaultMaxMembers = 1 << 17
	// maxStoredName bounds the memory of a member. Collisions are told by a hash of the whole name.
	maxStoredName = 64
	// timeoutIntervals is M of RFC 3550 6.3.5.
	timeoutIntervals = 5
	// longestStatusPeriod is the most that TR-02 lets pass between two status packets.
	longestStatusPeriod = 60 * time.Second
	// sweepPeriod is how often members are checked for time-outs.
	sweepPeriod = minInterval
)

// role is what a member was last seen to be.
type role uint8

const (
	roleReceiver   role = iota
	roleSender          // it sends RTP
	roleSummariser      // it sends RSI
	roleSummarised      // a summariser counts it, and passes on its TR-02 status
	roleOtherFlow       // it receives another source's flow, or is a sender without media
	roleLeft            // it sent a BYE
	roleCount
)

// member is one row of the table. There may be a hundred thousand, so it is kept small.
type member struct {
	ssrc     uint32
	role     role
	hasPartB bool
	// selection, availability and alarm are its TR-02 status.
	selection    tr02.Selection
	availability tr02.Availability
	alarm        tr02.Alarm
	// period is the longest wait seen between its packets, in seconds, up to longestStatusPeriod.
	period uint8
	heard  time.Duration
	sent   time.Duration // when it last showed itself a sender

	feedback
	nameHash uint64
	cname    string
	addr     netip.AddrPort
}

func (m *member) onLine() bool { return m.hasPartB && m.selection == tr02.OnLine }

// timeout is how long the member may be silent. A TR-02 receiver may take 60 s between packets
// at any time, whatever RFC 3550's interval. One that has been so slow may lose a packet too.
func (m *member) timeout(td time.Duration) time.Duration {
	limit := timeoutIntervals * td
	if m.hasPartB {
		return max(limit, max(longestStatusPeriod, 2*time.Duration(m.period)*time.Second)+minInterval)
	}
	return limit
}

var nameSeed = maphash.MakeSeed()

// table holds the other members of a session (RFC 3550 6.2.1), densely so that a pass is quick.
type table struct {
	limit    int
	counters *SessionStats
	rows     []member
	index    map[uint32]int32
	roles    [roleCount]int
	onLine   int
	swept    time.Duration
}

func newTable(now time.Duration, e *endpoint) table {
	return table{limit: cmp.Or(max(e.MaxMembers, 0), defaultMaxMembers), counters: &e.counters, index: map[uint32]int32{}, swept: now}
}

// find returns a member, or nil. The pointer lasts until the table next gains or loses a row.
func (t *table) find(ssrc uint32) *member {
	if i, ok := t.index[ssrc]; ok {
		return &t.rows[i]
	}
	return nil
}

// present is the number of members that have not left and that no summariser counts.
func (t *table) present() int {
	return t.roles[roleReceiver] + t.roles[roleSender] + t.roles[roleSummariser] + t.roles[roleOtherFlow]
}

// noteMember records a packet from an SSRC and returns its row. It returns nil if the table is full,
// or if the SSRC belongs to another CNAME, which it reports as a collision.
func (t *table) noteMember(now time.Duration, ssrc uint32, cname string) (m *member, collision bool) {
	if m = t.find(ssrc); m == nil {
		if len(t.rows) >= t.limit {
			t.counters.TableFull++
			return nil, false
		}
		t.index[ssrc] = int32(len(t.rows))
		t.rows = append(t.rows, member{ssrc: ssrc, heard: now})
		t.roles[roleReceiver]++
		m = &t.rows[len(t.rows)-1]
	}
	if m.role == roleLeft {
		t.setRole(m, roleReceiver)
	}
	if cname != "" {
		if hash := maphash.String(nameSeed, cname); m.cname == "" {
			m.nameHash, m.cname = hash, strings.Clone(cname[:min(len(cname), maxStoredName)])
		} else if hash != m.nameHash {
			t.counters.Collisions++
			return nil, true
		}
	}
	m.period = max(m.period, uint8(min(max(now-m.heard, 0), longestStatusPeriod)/time.Second))
	m.heard = now
	return m, false
}

func (t *table) setRole(m *member, r role) {
	t.roles[m.role]--
	t.roles[r]++
	m.role = r
	if r == roleSender {
		m.sent = m.heard
	}
}

// setStatus records a member's TR-02 status, or with nil that it has none.
func (t *table) setStatus(m *member, status *tr02.PartB) {
	if m.onLine() {
		t.onLine--
	}
	m.hasPartB = status != nil
	if m.hasPartB {
		m.selection, m.availability, m.alarm = status.Selection, status.Availability, status.Alarm
	}
	if m.onLine() {
		t.onLine++
	}
}

// leave takes a BYE. The row stays until it times out: RFC 5760 11.3 keeps it in the announced
// group size, so that forged BYEs cannot speed up everyone's reports.
func (t *table) leave(ssrc uint32) {
	m := t.find(ssrc)
	if m == nil {
		return
	}
	t.setStatus(m, nil)
	m.feedback, m.cname = feedback{}, ""
	if m.role == roleReceiver || m.role == roleLeft {
		t.setRole(m, roleLeft)
	} else {
		t.remove(int(t.index[ssrc]))
	}
}

func (t *table) remove(i int) {
	m, last := &t.rows[i], len(t.rows)-1
	t.setStatus(m, nil)
	t.roles[m.role]--
	delete(t.index, m.ssrc)
	if i != last {
		*m = t.rows[last]
		t.index[m.ssrc] = int32(i)
	}
	t.rows[last] = member{}
	t.rows = t.rows[:last]
}

// sweep times out members and senders (RFC 3550 6.3.5), and returns when to call it again.
func (t *table) sweep(now, td time.Duration) time.Duration {
	if len(t.rows) == 0 {
		t.swept = now
		return mono.Never
	}
	if now < t.swept+sweepPeriod {
		return t.swept + sweepPeriod
	}
	t.swept = now
	for i := len(t.rows) - 1; i >= 0; i-- {
		if m := &t.rows[i]; now-m.heard > m.timeout(td) {
			t.remove(i)
		} else if m.role == roleSender && now-m.sent > 2*td {
			t.setRole(m, roleOtherFlow)
		}
	}
	if cap(t.rows) > 64 && len(t.rows) < cap(t.rows)/4 {
		// Neither a slice nor a map gives memory back by itself.
		t.rows, t.index = slices.Clone(t.rows), make(map[uint32]int32, len(t.rows))
		for i := range t.rows {
			t.index[t.rows[i].ssrc] = int32(i)
		}
	}
	return now + sweepPeriod
}
