package ffmpeg

import (
	"cmp"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/essence"
)

const (
	// maxPadding is how far sound may reach beyond the picture and be taken for a codec's priming or padding.
	// That is cut, since to keep it would hold a frame at each join.
	maxPadding = 100 * time.Millisecond
	// stillLength is the length of each of the endless passes of a still picture.
	stillLength = 10 * time.Second
	maxChannels = 64
)

// Clip is what a file holds, as it goes on air.
type Clip struct {
	// Picture and Sound are zero where the file has none.
	Picture Picture
	Sound   Sound

	file  file
	video *track
	audio []*track // several only if each is one channel
	still bool
	// A pass is length ticks of grid, which is the frame rate or else the sample rate. It begins at start on the file's clock.
	grid   ratio
	length uint64
	start  time.Duration
	// first is the earliest time on the file's clock, from which FFmpeg counts a seek.
	first time.Duration
	// blindSeek says that a seek lands on any frame, whether or not decoding can begin there.
	blindSeek bool
	conversion
}

// Sound describes a clip's audio. It has no Bits or PacketTime, which are the sender's choice.
type Sound struct {
	essence.Audio
	// Order is the grouping of ST 2110-30's channel-order, such as "51", or empty.
	Order string
}

// track is a stream of the file that is played.
type track struct {
	streamReport
	// start and end are those of its decoded media, on the file's clock. step is the length of a packet.
	start, end, step time.Duration
	// frame is its first, if that was among the first of the file.
	frame *frameReport
}

var errEmpty = errors.New("FFmpeg finds no picture and no sound in it")

func newClip(f file, r *report) (*Clip, error) {
	name := r.Format.Name
	c := &Clip{file: f, first: time.Duration(r.Format.Start), blindSeek: strings.HasPrefix(name, "mpeg")}
	var videos, audios []*track
	for _, s := range r.Streams {
		t := &track{streamReport: s, start: time.Duration(s.Start)}
		if i := slices.IndexFunc(r.Frames, func(f frameReport) bool { return f.Stream == s.Index }); i >= 0 {
			if t.frame = &r.Frames[i]; t.frame.Time != nil {
				t.start = time.Duration(*t.frame.Time)
			}
		}
		switch {
		case s.Type == "video" && s.Disposition.Cover == 0 && s.Width > 0 && s.Height > 0:
			videos = append(videos, t)
		case s.Type == "audio" && s.Channels > 0 && s.SampleRate > 0:
			audios = append(audios, t)
		}
	}
	if len(videos) > 0 {
		c.video, c.still = preferred(videos), name == "image2" || strings.HasSuffix(name, "_pipe")
		c.Picture, c.conversion = describePicture(c.video, c.still)
		c.grid = ratio{uint64(c.Picture.RateNum), uint64(c.Picture.RateDen)}
	}
	// MXF and QuickTime masters keep each channel in a track of its own.
	master := strings.HasPrefix(name, "mxf") || strings.HasPrefix(name, "mov")
	if master && !slices.ContainsFunc(audios, func(t *track) bool { return t.Channels > 1 || !strings.HasPrefix(t.Codec, "pcm_") }) {
		c.audio = audios[:min(len(audios), maxChannels)]
	} else if len(audios) > 0 {
		c.audio = []*track{preferred(audios)}
	}
	if len(c.tracks()) == 0 {
		return nil, errEmpty
	}
	return c, nil
}

// preferred returns the track that the file names as its default, or else the first.
func preferred(tracks []*track) *track {
	return tracks[max(0, slices.IndexFunc(tracks, func(t *track) bool { return t.Disposition.Default != 0 }))]
}

func (c *Clip) tracks() []*track {
	if c.video == nil {
		return c.audio
	}
	return append([]*track{c.video}, c.audio...)
}

// dropEmptyTracks leaves out those that the file lists and does not have.
func (c *Clip) dropEmptyTracks() error {
	c.audio = slices.DeleteFunc(c.audio, func(t *track) bool { return t.end <= t.start })
	if c.video != nil && c.video.end <= c.video.start {
		c.video, c.Picture, c.still = nil, Picture{}, false
	}
	if len(c.tracks()) == 0 {
		return errEmpty
	}
	return nil
}

// channelOrders has the layouts of FFmpeg that ST 2110-30 has a name for.
var channelOrders = map[string]string{"mono": "M", "stereo": "ST", "5.1": "51", "5.1(side)": "51", "7.1": "71"}

// layOut describes the sound, and gives the clip one start and one length for all of its tracks.
func (c *Clip) layOut() {
	var from, to time.Duration // of the sound
	if len(c.audio) > 0 {
		t := c.audio[0]
		c.Sound = Sound{Audio: essence.Audio{Rate: t.SampleRate, Channels: min(t.Channels*len(c.audio), maxChannels)}}
		if t.SampleRate != 96000 {
			c.Sound.Rate = 48000 // AES67 has no L24 at 44.1 kHz, and receivers of ST 2110-30 need not take that rate.
		}
		if len(c.audio) == 1 {
			c.Sound.Order = channelOrders[t.Layout]
		}
		if c.Sound.Channels == 2 {
			c.Sound.Order = "ST"
		}
		from = slices.MinFunc(c.audio, func(a, b *track) int { return cmp.Compare(a.start, b.start) }).start
		to = slices.MaxFunc(c.audio, func(a, b *track) int { return cmp.Compare(a.end, b.end) }).end
	}
	if c.video == nil {
		c.grid = ratio{uint64(c.Sound.Rate), 1}
		c.start, c.length = from, max(1, c.grid.nearest(to-from))
		return
	}
	// The grid is that of the file's own frames, so that none of them moves against the sound.
	frames := func(t time.Duration) uint64 { return c.grid.nearest(t + c.grid.time(1)/2 - time.Millisecond) }
	c.start = c.video.start
	if len(c.audio) > 0 && from < c.start-maxPadding {
		c.start -= c.grid.time(frames(c.start - from))
	}
	c.length = max(1, c.grid.nearest(c.video.end-c.start))
	switch {
	case c.still:
		c.length = c.grid.nearest(stillLength)
	case len(c.audio) > 0 && to > c.video.end+maxPadding:
		c.length = frames(to - c.start)
	}
}

// Duration returns the length of one pass, or zero for a still picture, which has no end.
func (c *Clip) Duration() time.Duration {
	if c.still {
		return 0
	}
	return c.grid.time(c.length)
}
