package ffmpeg

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/spool"
)

const (
	probeLimit = 30 * time.Second
	// A file that could not be read is asked about again after refusalTime, or as soon as it changes.
	refusalTime = 5 * time.Second
	maxKnown    = 256
	maxReport   = 4 << 20
	// firstTail is how much of a file is read to find where its tracks end, at the first try.
	firstTail = 10 * time.Second
)

// known holds what has been learnt of each file. Each sender asks, at each check of the configuration.
var known struct {
	sync.Mutex
	files map[string]*knowledge
}

type knowledge struct {
	turn chan struct{} // held while the rest is used
	info fs.FileInfo
	clip *Clip
	err  error
	at   time.Time
}

// urlScheme matches what is left of a URL that has been taken for a path.
var urlScheme = regexp.MustCompile(`[/\\][a-z]{3,}:[/\\]`)

// Probe returns what a file holds.
func Probe(ctx context.Context, path string) (*Clip, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	}
	info, err := os.Stat(path)
	switch {
	case err != nil && urlScheme.MatchString(path):
		return nil, fmt.Errorf("%w: FFmpeg is given only files, so run it yourself for a URL, into a pipe or a network input", err)
	case err != nil:
		return nil, err
	case !info.Mode().IsRegular():
		return nil, fmt.Errorf("%s is not a regular file", path)
	}
	for _, program := range []string{"ffmpeg", "ffprobe"} {
		if _, err := find(program); err != nil {
			return nil, err
		}
	}
	k := knowledgeOf(path)
	select {
	case k.turn <- struct{}{}:
		defer func() { <-k.turn }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	if !spool.Unchanged(k.info, info) || k.err != nil && time.Since(k.at) > refusalTime {
		clip, err := probe(ctx, file{path: path, info: info})
		if ctx.Err() != nil {
			return nil, ctx.Err()
		}
		k.info, k.clip, k.err, k.at = info, clip, err, time.Now()
	}
	return k.clip, k.err
}

func knowledgeOf(path string) *knowledge {
	known.Lock()
	defer known.Unlock()
	if known.files[path] == nil {
		if known.files == nil || len(known.files) >= maxKnown {
			known.files = map[string]*knowledge{}
		}
		known.files[path] = &knowledge{turn: make(chan struct{}, 1)}
	}
	return known.files[path]
}

// file is one version of a file.
type file struct {
	path string // absolute
	info fs.FileInfo
	// literal keeps the reader of pictures from taking a % in the path for a pattern. Other readers refuse the option.
	literal bool
}

// input returns the options that open the file, and let nothing that it names reach the network.
func (f file) input() []string {
	args := []string{"-protocol_whitelist", "file"}
	if f.literal {
		args = append(args, "-pattern_type", "none")
	}
	return append(args, "-i", "file:"+f.path)
}

func (f file) ffprobe(ctx context.Context, args ...string) (*process, error) {
	return start(ctx, "ffprobe", slices.Concat([]string{"-v", "error"}, args, f.input()))
}

func probe(ctx context.Context, f file) (*Clip, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, probeLimit, fmt.Errorf("ffprobe has not read %s in %v", f.path, probeLimit))
	defer cancel()
	f.literal = strings.Contains(f.path, "%")
	r, err := f.report(ctx)
	if f.literal && (err != nil || r.Format.Name != "image2") {
		f.literal = false
		r, err = f.report(ctx)
	}
	if err != nil {
		return nil, err
	}
	c, err := newClip(f, r)
	if err == nil {
		err = c.findEnds(ctx, r)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", f.path, err)
	}
	c.layOut()
	return c, nil
}

// report is what ffprobe says of a file and of its first frames.
type report struct {
	Format struct {
		Name     string  `json:"format_name"`
		Start    seconds `json:"start_time"`
		Duration seconds `json:"duration"`
	} `json:"format"`
	Streams []streamReport `json:"streams"`
	Frames  []frameReport  `json:"frames"`
}

type streamReport struct {
	Index       int     `json:"index"`
	Type        string  `json:"codec_type"`
	Codec       string  `json:"codec_name"`
	Start       seconds `json:"start_time"`
	Disposition struct {
		Default int `json:"default"`
		Cover   int `json:"attached_pic"`
	} `json:"disposition"`

	Width       int        `json:"width"`
	Height      int        `json:"height"`
	Aspect      ratio      `json:"sample_aspect_ratio"`
	Rate        ratio      `json:"r_frame_rate"`
	MeanRate    ratio      `json:"avg_frame_rate"`
	Reordered   int        `json:"has_b_frames"`
	FieldOrder  string     `json:"field_order"`
	PixelFormat string     `json:"pix_fmt"`
	Range       string     `json:"color_range"`
	Matrix      string     `json:"color_space"`
	Primaries   string     `json:"color_primaries"`
	Transfer    string     `json:"color_transfer"`
	SideData    []sideData `json:"side_data_list"`

	SampleRate int    `json:"sample_rate,string"`
	Channels   int    `json:"channels"`
	Layout     string `json:"channel_layout"`
}

type frameReport struct {
	Stream     int        `json:"stream_index"`
	Time       *seconds   `json:"best_effort_timestamp_time"`
	Interlaced int        `json:"interlaced_frame"`
	TopFirst   int        `json:"top_field_first"`
	SideData   []sideData `json:"side_data_list"`
}

type sideData struct {
	Rotation float64 `json:"rotation"`
}

// seconds is a time as ffprobe writes it. One that it does not know is zero.
type seconds time.Duration

func (s *seconds) UnmarshalText(text []byte) error {
	d, _ := time.ParseDuration(string(text) + "s")
	*s = seconds(d)
	return nil
}

func (f file) report(ctx context.Context) (*report, error) {
	// Scan and rotation are often in the frames alone, and only a frame tells where a codec's priming ends.
	p, err := f.ffprobe(ctx, "-of", "json", "-show_format", "-show_streams", "-show_frames", "-read_intervals", "%+#8")
	if err != nil {
		return nil, err
	}
	defer p.Close()
	text, err := io.ReadAll(io.LimitReader(p, maxReport))
	if err != nil {
		return nil, err
	}
	r := new(report)
	if err := json.Unmarshal(text, r); err != nil {
		return nil, fmt.Errorf("ffprobe's report on %s cannot be read: %w", f.path, err)
	}
	return r, nil
}

// findEnds reads the last packets of each track. The length that a file states may be
// a guess, may take in a codec's padding, or may be that of a copy which was cut short.
func (c *Clip) findEnds(ctx context.Context, r *report) error {
	for length := firstTail; ; length *= 8 {
		args := []string{"-of", "compact", "-show_entries", "packet=stream_index,pts_time,dts_time,duration_time,flags:packet_side_data_list"}
		from := time.Duration(r.Format.Duration) - length
		if from > 0 {
			args = append(args, "-read_intervals", decimal(time.Duration(r.Format.Start)+from)+"%")
		}
		p, err := c.file.ffprobe(ctx, args...)
		if err != nil {
			return err
		}
		err = c.readEnds(p)
		p.Close()
		found := !slices.ContainsFunc(c.tracks(), func(t *track) bool { return t.end <= t.start })
		switch {
		case err == nil && found:
			return nil
		case from > 0 && ctx.Err() == nil:
		case err != nil:
			return err
		default:
			return c.dropEmptyTracks()
		}
	}
}

// readEnds takes a list of packets in ffprobe's compact form.
func (c *Clip) readEnds(packets io.Reader) error {
	tracks, untimed := map[string]*track{}, map[*track]bool{}
	for _, t := range c.tracks() {
		tracks[strconv.Itoa(t.Index)], t.end = t, t.start
	}
	var t *track
	var began, step time.Duration
	lines := bufio.NewScanner(packets)
	for lines.Scan() {
		values := map[string]string{}
		for field := range strings.SplitSeq(lines.Text(), "|") {
			key, value, _ := strings.Cut(field, "=")
			values[key[strings.LastIndex(key, ":")+1:]] = value // From FFmpeg 7, side data has a prefix.
		}
		timeOf := func(key string) (time.Duration, bool) {
			d, err := time.ParseDuration(values[key] + "s")
			return d, err == nil
		}
		if index, isPacket := values["stream_index"]; isPacket {
			if t = tracks[index]; t == nil || strings.Contains(values["flags"], "D") {
				t = nil
				continue
			}
			if step, _ = timeOf("duration_time"); step <= 0 && t.Type == "video" {
				step = c.grid.time(1)
			}
			shown, hasPTS := timeOf("pts_time")
			decoded, hasDTS := timeOf("dts_time")
			// AVI and programme streams leave some frames to be timed by their decoding, and a bare stream all.
			switch untimed[t] = untimed[t] || !hasPTS; {
			case untimed[t] && hasDTS:
				began = decoded + time.Duration(t.Reordered)*step
			case hasPTS:
				began = shown
			default:
				began = t.end
			}
			t.end = max(t.end, began+step)
		}
		if padding, _ := strconv.ParseUint(values["discard_padding"], 10, 31); padding > 0 && t != nil && t.SampleRate > 0 {
			// Some formats have taken the padding from the packet's length already.
			if cut := (ratio{uint64(t.SampleRate), 1}).time(padding); step >= t.step-time.Millisecond {
				t.end = began + step - cut
			}
		}
		if t != nil {
			t.step = step
		}
	}
	return lines.Err()
}
