//go:build linux

package main

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"
)

// The clip is 1080-line planar 10-bit noise, too long for any cache.
const (
	clipFrames    = 50
	clipFrameSize = 1920 * 1080 * 4
)

// writeClip writes so many frames, each after frameHeader, to a new file.
func (b *bench) writeClip(name, header, frameHeader string, frames int) string {
	frame := make([]byte, clipFrameSize)
	for i := 0; i < len(frame); i += 2 {
		binary.LittleEndian.PutUint16(frame[i:], 64+uint16(rand.IntN(877)))
	}
	file := must(os.Create(filepath.Join(b.dir, name)))
	must(file.WriteString(header))
	for range frames {
		must(file.WriteString(frameHeader))
		must(file.Write(frame))
	}
	check(file.Sync()) // or the writing would go on beside the measurement
	check(file.Close())
	return file.Name()
}

// videoPeers gives the commands that send a clip to both legs as fast as they can.
var videoPeers = []struct{ name, command string }{
	{"GStreamer", fmt.Sprintf("gst-launch-1.0 -q filesrc location=CLIP blocksize=%d ! rawvideoparse format=i422-10le width=1920 height=1080 framerate=25/1 "+
		"! videoconvert dither=none ! video/x-raw,format=UYVP ! rtpvrawpay mtu=1460 ! multiudpsink clients=127.0.0.1:%d,127.0.0.1:%d sync=false",
		clipFrameSize, legPorts[0], legPorts[1])},
	{"FFmpeg", fmt.Sprintf("ffmpeg -nostdin -loglevel error -f rawvideo -pixel_format yuv422p10le -video_size 1920x1080 -framerate 25 -i CLIP "+
		"-map 0 -c:v bitpacked -f tee [f=rtp]rtp://127.0.0.1:%d?pkt_size=1460|[f=rtp]rtp://127.0.0.1:%d?pkt_size=1460", legPorts[0], legPorts[1])},
}

// sendVideo compares the CPU time that a frame of 1080p25 takes from a file to two legs, where it arrives as separate datagrams.
func (b *bench) sendVideo() {
	clip, still := b.writeClip("clip.yuv", "", "", clipFrames), b.writeClip("still.yuv", "", "", 1)
	defer func() { check(os.Remove(clip)) }()
	const picture = "width: 1920, height: 1080, rate: 25"
	names, costs := []string{}, map[string][]time.Duration{}
	measure := func(name string, run func() (cost time.Duration, frames uint64)) {
		var arrived uint64
		sink := newSink(legPorts[:], plain, func(_ int, p []byte, _ time.Duration) { arrived += uint64(p[1] >> 7) }) // by their marker bits
		cost, frames := run()
		time.Sleep(settle)
		sink.close()
		if costs[name] = append(costs[name], cost); len(costs[name]) == 1 {
			names = append(names, name)
		}
		fmt.Printf("%-9s %6.2f ms/frame; %d frames were timed, and %d arrived on each leg\n", name, 1000*cost.Seconds(), frames, arrived/2)
	}
	// They take turns, so that a slow spell of the machine does not decide the ratio.
	for range 3 {
		measure("nmosnode", func() (time.Duration, uint64) {
			return b.costOfAFrame("input: 'file:" + clip + "', loop: true, video: {layout: yuv422p10le, " + picture + "}")
		})
		measure("bars", func() (time.Duration, uint64) { return b.costOfAFrame("input: bars, video: {" + picture + "}") })
		for _, peer := range videoPeers {
			if _, err := exec.LookPath(strings.Fields(peer.command)[0]); err == nil && !b.alone {
				// The run of one frame takes out what it costs to start.
				measure(peer.name, func() (time.Duration, uint64) {
					return (cpuOfPeer(peer.command, clip) - cpuOfPeer(peer.command, still)) / (clipFrames - 1), clipFrames - 1
				})
			}
		}
	}
	ours := quantile(costs["nmosnode"], 0.5).Seconds()
	for _, name := range names[1:] {
		theirs := quantile(costs[name], 0.5).Seconds()
		fmt.Printf("medians: %s %.2f ms is %.2f x nmosnode's %.2f ms\n", name, 1000*theirs, theirs/ours, 1000*ours)
	}
}

// costOfAFrame runs a sender of 1080 lines, and returns its CPU time for each frame.
func (b *bench) costOfAFrame(keys string) (cost time.Duration, frames uint64) {
	const packetsInFrame = 4320
	p := b.node("senders:\n" + senderConfig(keys, ""))
	defer b.stopAll()
	time.Sleep(warmUp)
	before, used := p.status().Senders[0], p.cpu()
	time.Sleep(b.duration)
	after := p.status().Senders[0]
	packets := after.Packets - before.Packets
	// A repeated frame would be had without reading it.
	b.incomplete = b.incomplete || packets == 0 || after.Input.RepeatedFrames != before.Input.RepeatedFrames
	return (p.cpu() - used) * packetsInFrame / time.Duration(max(packets, 1)), packets / packetsInFrame
}

func cpuOfPeer(command, clip string) time.Duration {
	args := strings.Fields(strings.Replace(command, "CLIP", clip, 1))
	cmd := exec.Command(args[0], args[1:]...)
	cmd.Stderr = os.Stderr
	check(cmd.Run())
	return cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime()
}

// hdFile plays 1080p59.94 from a file on two legs to a receiver.
func (b *bench) hdFile() {
	clip := b.writeClip("clip.y4m", "YUV4MPEG2 W1920 H1080 F60000:1001 Ip A1:1 C422p10\n", "FRAME\n", clipFrames)
	defer func() { check(os.Remove(clip)) }()
	r := b.node("receivers:\n" + receiverConfig("format: video, output: discard", ""))
	s := b.node("senders:\n" + senderConfig("input: 'file:"+clip+"', loop: true", ""))
	used, memory := cores(func() { time.Sleep(b.long) }, s, r), s.megabytes()
	s.disable()
	sent, got := s.status().Senders[0], r.status().Receivers[0]
	in, missing := sent.Input, sent.Packets-got.Packets
	b.incomplete = b.incomplete || sent.Packets == 0 || missing+in.RepeatedFrames+in.DroppedFrames+in.Restarts != 0
	fmt.Printf("for %v: sender %.2f cores and %.0f MB, receiver %.2f cores; %d frames repeated, %d dropped; fell behind %d times; %d of %d packets missing\n",
		b.long, used[0], memory, used[1], in.RepeatedFrames, in.DroppedFrames, in.Restarts, missing, sent.Packets)
}
