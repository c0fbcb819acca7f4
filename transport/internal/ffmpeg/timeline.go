package ffmpeg

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/spool"
)

const (
	// lead is the time from when a timeline's senders have all decoded something to its origin, in which they get ahead.
	lead = 250 * time.Millisecond
	// partnerPatience is how long a sender that is ready waits for the others.
	partnerPatience = 5 * time.Second
	// MaxStep is the largest step of the clock that a timeline outlives.
	MaxStep = time.Second
)

// Timelines holds the timeline of each file that is being played. It is safe for concurrent use.
type Timelines struct {
	// TAI returns the time since 1970, and Uptime that of a clock which never steps.
	TAI, Uptime func() time.Duration

	mu    sync.Mutex
	lines []*timeline
}

// timeline places the passes of a clip on TAI, for as long as it has a sender.
type timeline struct {
	clip *Clip
	// origin is the tick of the clip's grid, counted from 1970, at which pass 0 starts. It may be read once placed is closed.
	origin uint64
	placed chan struct{}

	// Under Timelines.mu.
	members, unready int
	// offset is TAI less the uptime, when the timeline was made.
	offset time.Duration
}

// member is a sender's place on a timeline.
type member struct {
	*timeline
	all   *Timelines
	ready bool
}

func (t *Timelines) join(clip *Clip) *member {
	t.mu.Lock()
	defer t.mu.Unlock()
	offset := t.TAI() - t.Uptime()
	i := slices.IndexFunc(t.lines, func(l *timeline) bool {
		return spool.Unchanged(l.clip.file.info, clip.file.info) && (offset-l.offset).Abs() <= MaxStep
	})
	if i < 0 {
		i, t.lines = len(t.lines), append(t.lines, &timeline{clip: clip, placed: make(chan struct{}), offset: offset})
	}
	t.lines[i].members++
	t.lines[i].unready++
	return &member{timeline: t.lines[i], all: t}
}

func (m *member) leave() {
	m.excuse()
	m.all.mu.Lock()
	defer m.all.mu.Unlock()
	if m.members--; m.members == 0 {
		m.all.lines = slices.DeleteFunc(m.all.lines, func(l *timeline) bool { return l == m.timeline })
	}
}

// excuse has the others wait for this member no longer.
func (m *member) excuse() {
	m.all.mu.Lock()
	defer m.all.mu.Unlock()
	if !m.ready {
		m.ready = true
		m.unready--
	}
}

// begin is called with the first media in hand. It returns once the timeline has its origin, or ctx has ended.
func (m *member) begin(ctx context.Context) error {
	const poll = 10 * time.Millisecond
	m.excuse()
	for since := time.Now(); !m.place(time.Since(since) >= partnerPatience); {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(poll):
		}
	}
	return nil
}

// place fixes the origin if all are ready, or regardless, and reports whether there is one.
func (m *member) place(regardless bool) bool {
	m.all.mu.Lock()
	defer m.all.mu.Unlock()
	if !m.isPlaced() && (m.unready == 0 || regardless) {
		m.origin = m.clip.grid.nearest(m.all.TAI()+lead) + 1
		close(m.placed)
	}
	return m.isPlaced()
}

func (l *timeline) isPlaced() bool {
	select {
	case <-l.placed:
		return true
	default:
		return false
	}
}

// passStart returns the tick of a rate, counted from 1970, at which a pass starts. Each is
// worked out from the origin, so that rounding never adds up.
func (l *timeline) passStart(pass uint64, rate ratio) uint64 {
	return l.clip.grid.convert(l.origin+pass*l.clip.length, rate)
}

// position returns the pass that is on air at a time, and the ticks of a rate since its start.
// Until the timeline has begun, that is the start of the first.
func (l *timeline) position(tai time.Duration, rate ratio) (pass, offset uint64) {
	tick := l.clip.grid.nearest(tai)
	if !l.isPlaced() || tick <= l.origin {
		return 0, 0
	}
	pass = (tick - l.origin) / l.clip.length
	offset = l.clip.grid.convert(tick, rate) - l.passStart(pass, rate)
	if offset >= l.passStart(pass+1, rate)-l.passStart(pass, rate) {
		return pass + 1, 0
	}
	return pass, offset
}
