package ffmpeg

import (
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"sync/atomic"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/spool"
)

const (
	// The pause after a failure doubles from firstPause to longestPause, unless FFmpeg has played for steadyTime.
	firstPause, longestPause = 100 * time.Millisecond, 3 * time.Second
	steadyTime               = 5 * time.Second
	// A sender that joins a timeline aims this far ahead, and further by what FFmpeg last took to start.
	joinLead = 300 * time.Millisecond
	// margin is how long before its time the first media must be in hand. Earlier media is skipped.
	margin = 40 * time.Millisecond
	// maxLag is how far FFmpeg may fall behind before a seek is the quicker way back.
	maxLag = 2 * time.Second
	// overlap is how long before the end of a pass the process of the next is started.
	overlap = 3 * time.Second
	// Media that is decoded more than maxLate after its time is a failure, which shows for shownTime after it is over.
	maxLate   = 200 * time.Millisecond
	shownTime = 3 * time.Second
)

var (
	errChanged = errors.New("the file has changed")
	errLate    = errors.New("ffmpeg does not keep up with real time: lower this host's load, or use a file that is easier to decode")
)

// Feed plays one part of a file for one sender. Call one of Video, Audio and Mux, once.
// They return when the file is over or ctx has ended, and leave no process behind.
type Feed struct {
	Timelines *Timelines
	Path      string
	// Described, if set, is the file as it was when the sender was described. Another is played if it fits that description.
	Described *Clip
	Loop      bool

	failure atomic.Pointer[failure]

	*member
	// last is the last pass to play, once the timeline has been joined.
	last    uint64
	startUp time.Duration
	// playing is since when the present try has given media, or zero.
	playing time.Time
	// stuck says that the last try gave none, so the next must not decode its way through the same place.
	stuck bool
	// given is where the media that has been given ends. It may still be queued when the next try begins.
	given time.Duration
}

// failure is an error, and when it ended, or zero.
type failure struct {
	err  error
	over time.Time
}

// Err says why the feed gives nothing now, or gave nothing a moment ago. Any goroutine may call it.
func (f *Feed) Err() error {
	if last := f.failure.Load(); last != nil && (last.over.IsZero() || time.Since(last.over) < shownTime) {
		return last.err
	}
	return nil
}

// run calls play until that reaches the end. fits reports whether a clip is still what the sender describes.
func (f *Feed) run(ctx context.Context, fits func(*Clip) bool, play func() error) {
	defer f.quit()
	for pause := firstPause; ; pause = min(2*pause, longestPause) {
		f.playing = time.Time{}
		err := f.enter(ctx, fits)
		if err == nil {
			err = play()
		}
		if err == nil && ctx.Err() == nil && !f.playing.IsZero() {
			f.failure.Store(nil) // The file has ended well, whatever came before.
		}
		if err == nil || ctx.Err() != nil {
			return
		}
		if !errors.Is(err, errChanged) {
			f.failure.Store(&failure{err: err})
		}
		if f.member != nil {
			f.excuse()
		}
		if f.stuck = f.playing.IsZero(); !f.stuck && time.Since(f.playing) >= steadyTime {
			pause = firstPause
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
		}
	}
}

// enter has the feed on the timeline of the file as it is now.
func (f *Feed) enter(ctx context.Context, fits func(*Clip) bool) error {
	clip, err := Probe(ctx, f.Path)
	switch {
	case err != nil:
		return err
	case f.member != nil && spool.Unchanged(f.clip.file.info, clip.file.info):
		return nil
	case !fits(clip):
		return fmt.Errorf("%s no longer holds what the sender describes: reload the configuration", clip.file.path)
	}
	f.quit()
	f.member, f.last = f.Timelines.join(clip), math.MaxUint64
	if !f.Loop && !clip.still {
		f.last, _ = f.position(f.Timelines.TAI(), clip.grid)
	}
	return nil
}

func (f *Feed) quit() {
	if f.member != nil {
		f.leave()
		f.member = nil
	}
}

// aim returns where on the timeline a process that starts now can take up.
func (f *Feed) aim(rate ratio) (pass, offset uint64) {
	now := f.Timelines.TAI()
	if f.isPlaced() && now < f.clip.grid.time(f.origin) {
		return 0, 0 // It may yet be in time for the first frame.
	}
	return f.position(now+joinLead+f.startUp, rate)
}

// decode starts a process on the file, if that is still the clip's.
func (f *Feed) decode(ctx context.Context, args []string) (*decoder, error) {
	if err := f.checkFile(); err != nil {
		return nil, err
	}
	return decode(ctx, args)
}

func (f *Feed) checkFile() error {
	// By the sender's own path, since the timeline may have the file by another.
	info, err := os.Stat(f.Path)
	if err == nil && !spool.Unchanged(f.clip.file.info, info) {
		return errChanged
	}
	return err
}

// admit reports whether the media from at to end is to be sent. Once a try has given some, all is, until it is too late to catch up.
func (f *Feed) admit(at, end time.Duration) (bool, error) {
	early := at - f.Timelines.TAI()
	switch {
	case !f.playing.IsZero() && early < -maxLag, early < -maxLag-f.startUp:
		return false, errLate
	case f.playing.IsZero() && early >= margin && at >= f.given:
		f.playing = time.Now()
		if last := f.failure.Load(); last != nil && last.over.IsZero() {
			f.failure.Store(&failure{last.err, f.playing})
		}
	case !f.playing.IsZero() && early < -maxLate:
		f.failure.Store(&failure{errLate, time.Now()})
	}
	if f.playing.IsZero() {
		return false, nil
	}
	f.given = end
	return true, nil
}
