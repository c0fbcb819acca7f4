package ffmpeg

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/essence"
)

// Every process keeps the file's own timestamps, and is told where the clip starts. Left to itself,
// FFmpeg may count from the start of the one track that it plays.

const (
	// runUp is how far before the wanted place decoding begins, and blindRunUp the same where that must take in a key frame.
	runUp      = 500 * time.Millisecond
	blindRunUp = 5 * time.Second
	// exactSound is how much sound is decoded from the file's start, in place of a seek. Samples are then
	// counted, where a seek has to trust a timestamp that may have been rounded to the millisecond.
	exactSound = 30 * time.Second
)

// open returns the options that read the file from a time in the clip, or from before that.
func (c *Clip) open(from time.Duration) []string {
	// Filters that were made anew at a change of format would pad from the start again.
	args := []string{"-nostdin", "-nostats", "-v", "error", "-copyts", "-reinit_filter", "0"}
	if seek := c.start + from - c.first; from > 0 && seek > 0 {
		args = append(args, "-noaccurate_seek", "-ss", decimal(seek))
	}
	return append(args, c.file.input()...)
}

// frames returns the filters that give the frames of a pass from one on, numbered from the start of the pass,
// and the time from which to read for that. Where the sound is longer, the first and the last frame are held.
func (c *Clip) frames(v essence.Video, pixelFormat string, from uint64) (filter string, seek time.Duration) {
	// slack allows for a last frame that is shorter than the file says, or that cannot be decoded.
	slack := c.grid.nearest(time.Second)
	own := c.grid.nearest(c.video.end - c.start)
	first := min(from, own-min(own, slack))
	if seek = c.grid.time(first) - runUp; c.blindSeek {
		seek -= blindRunUp
	}
	return fmt.Sprintf("settb=AVTB,setpts=PTS-(%d),fps=%v:start_time=%s:eof_action=pass,%s,tpad=stop=%d:stop_mode=clone,trim=start_pts=%d:end_pts=%d",
		c.start.Microseconds(), c.grid, decimal(c.grid.time(first)), c.filter(v, pixelFormat), c.length-min(c.length, own)+slack, from, c.length), seek
}

// videoArguments gives a pass as planar frames of v, from one of them on.
func (c *Clip) videoArguments(v essence.Video, from uint64) []string {
	filter, seek := c.frames(v, "yuv422p10le", from)
	return append(c.open(seek), "-map", "0:"+strconv.Itoa(c.video.Index), "-vf", filter+",setpts=PTS-STARTPTS",
		"-r", c.grid.String(), "-c:v", "rawvideo", "-f", "rawvideo", "pipe:1")
}

// audioArguments gives a pass as the samples of RTP payloads, from one of them on. It is silent where the track has none,
// and one sample longer than the pass, since that may be rounded either way.
func (c *Clip) audioArguments(a essence.Audio, from uint64, mustSeek bool) []string {
	rate := ratio{uint64(a.Rate), 1}
	length := c.grid.convert(c.length, rate) + 1
	seek := rate.time(from)
	for _, t := range c.audio {
		seek = min(seek, t.end-c.start)
	}
	if seek -= runUp; seek < 0 || seek < exactSound && !mustSeek {
		seek = 0
	}
	base := rate.nearest(seek)
	var graph, merged strings.Builder
	var mono string
	if len(c.audio) > 1 {
		mono = ",pan=mono|c0=c0" // Otherwise they are merged in the order of their labels, or not at all.
	}
	for i, t := range c.audio {
		// The first sample is placed exactly. After that a timestamp counts only if it is too far out to be jitter.
		fmt.Fprintf(&graph, "[0:%d]asettb=AVTB,asetpts=PTS-(%d),aresample=%d:async=1:min_comp=0.00001:min_hard_comp=0.015:first_pts=0,apad=pad_len=%d%s[a%d];",
			t.Index, (c.start + rate.time(base)).Microseconds(), a.Rate, length-min(length, rate.nearest(t.end-c.start))+uint64(a.Rate), mono, i)
		fmt.Fprintf(&merged, "[a%d]", i)
	}
	graph.WriteString(merged.String())
	switch {
	case len(c.audio) > 1:
		fmt.Fprintf(&graph, "amerge=inputs=%d,%s,", len(c.audio), pick(a.Channels, c.Sound.Channels))
	case a.Channels == c.Sound.Channels && c.Sound.Order == "71":
		graph.WriteString("pan=7.1|c0=c0|c1=c1|c2=c2|c3=c3|c4=c6|c5=c7|c6=c4|c7=c5,") // ST 2110-30 has the sides before the rear.
	case a.Channels > 2 || c.Sound.Order == "" && c.Sound.Channels > 2:
		// Only a known layout is mixed down. The number of channels is always fixed, since that of a broadcast may change.
		graph.WriteString(pick(a.Channels, c.Sound.Channels) + ",")
	}
	fmt.Fprintf(&graph, "atrim=start_sample=%d:end_sample=%d,asetpts=N/SR/TB", from-base, length-base)
	format := fmt.Sprintf("s%dbe", a.Bits)
	args := append(c.open(seek), "-filter_complex", graph.String())
	if a.Channels <= 2 {
		args = append(args, "-ac", strconv.Itoa(a.Channels))
	}
	return append(args, "-c:a", "pcm_"+format, "-f", format, "pipe:1")
}

// pick returns the filter that gives the first channels as they are, and silence for those that are lacking.
func pick(wanted, present int) string {
	filter := fmt.Sprintf("pan=%dC", wanted)
	for i := range min(wanted, present) {
		filter += fmt.Sprintf("|c%d=c%[1]d", i)
	}
	return filter
}

// The codecs that are copied into a transport stream. Others become MPEG-2 video and AAC.
var muxCodecs = []string{"h264", "hevc", "mpeg2video", "mpeg1video", "aac", "mp2", "mp3", "ac3", "eac3"}

// muxDelay is how far the PCR is behind the time of decoding. FFmpeg adds it to the PCR, and twice to the timestamps.
const muxDelay = 700 * time.Millisecond

// muxArguments gives a pass as a transport stream, from about one tick of the grid on. The pass starts at clock on the stream's own.
func (c *Clip) muxArguments(from uint64, clock time.Duration) []string {
	var streams []string
	seek := c.grid.time(from)
	if t := c.video; t != nil {
		if streams = []string{"-map", "0:" + strconv.Itoa(t.Index)}; slices.Contains(muxCodecs, t.Codec) {
			streams = append(streams, "-c:v", "copy")
		} else {
			var filter string
			v := c.Picture.Video
			v.Height += v.Height % 2
			filter, seek = c.frames(v, "yuv420p", from)
			streams = append(streams, "-vf", fmt.Sprintf("%s,settb=AVTB,setpts=PTS+(%d)", filter, c.start.Microseconds()), "-c:v", "mpeg2video", "-q:v", "3")
			if v.Interlaced {
				streams = append(streams, "-flags:v", "+ilme+ildct")
			}
		}
	}
	if c.start == 0 {
		streams = append(streams, "-copypriorss:a", "0") // A codec's priming is before that, and would overlap the pass before.
	}
	for i, t := range c.audio {
		codec := "aac"
		if slices.Contains(muxCodecs, t.Codec) {
			codec = "copy"
		}
		streams = append(streams, "-map", "0:"+strconv.Itoa(t.Index), "-c:a:"+strconv.Itoa(i), codec)
	}
	// Each process counts its packets from 0, which the discontinuity_indicator allows.
	return slices.Concat(c.open(seek), streams, []string{"-output_ts_offset", decimal(clock - c.start - muxDelay), "-muxdelay", decimal(muxDelay),
		"-pcr_period", "20", "-mpegts_flags", "+initial_discontinuity", "-f", "mpegts", "pipe:1"})
}
