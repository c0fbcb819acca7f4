//go:build linux

package main

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

// The load is 1080p25 at 10 bits, with a quarter of a line in each datagram.
const (
	recordRate        = 25
	recordPackets     = 1080 * 4
	recordPixelBytes  = 1200
	recordHeaders     = 12 + 2 + 6
	recordPlanarBytes = 1920 * 1080 * 4
)

const recordSDP = `v=0
o=- 1 1 IN IP4 127.0.0.1
s=-
c=IN IP4 127.0.0.1
t=0 0
m=video %d RTP/AVP 96
a=rtpmap:96 raw/90000
a=fmtp:96 sampling=YCbCr-4:2:2; width=1920; height=1080; exactframerate=25; depth=10; colorimetry=BT709
`

func (b *bench) recorders() []subject {
	const path = os.DevNull
	sdp := filepath.Join(b.dir, "frames.sdp")
	check(os.WriteFile(sdp, fmt.Appendf(nil, recordSDP, inputPort), 0o600))
	all := []subject{{"nmosnode", func() *process {
		return b.node(fmt.Sprintf("receivers: [{label: r, legs: 1, enabled: true, sdp: '%s', output: 'file:%s', video: {layout: yuv422p10le}}]", sdp, path))
	}}}
	const caps = "application/x-rtp,media=video,encoding-name=RAW,clock-rate=90000,sampling=YCbCr-4:2:2,depth=(string)10,width=(string)1920,height=(string)1080,colorimetry=BT709-2"
	// Each has a thread that only reads, or it would lose packets while it converts a frame.
	for _, peer := range [][2]string{
		{"GStreamer", "gst-launch-1.0 -q" + gstSource(inputPort, caps) + "! rtpvrawdepay ! queue max-size-bytes=0 max-size-buffers=4 " +
			"! videoconvert dither=none chroma-mode=none ! video/x-raw,format=I422_10LE ! filesink sync=false buffer-mode=unbuffered location=" + path},
		{"FFmpeg", "ffmpeg -nostdin -v error -y -protocol_whitelist file,udp,rtp -localaddr 127.0.0.1 -buffer_size 33554432 -analyzeduration 1 -probesize 32 " +
			"-thread_queue_size 8 -i " + sdp + " -vsync passthrough -pix_fmt yuv422p10le -f rawvideo " + path},
	} {
		args := strings.Fields(peer[1])
		if _, err := exec.LookPath(args[0]); err != nil {
			fmt.Println(peer[0], "is not installed")
		} else if !b.alone {
			all = append(all, subject{peer[0], func() *process { return b.start(nil, args...) }})
		}
	}
	return all
}

// receiveVideo turns one leg of separate datagrams into planar 10-bit frames, and writes them to the null device
// so as not to measure a disk. It gives each subject three turns, and prints its CPU time for each frame that it was sent.
func (b *bench) receiveVideo() {
	subjects := b.recorders()
	costs := make([][]float64, len(subjects))
	for range 3 {
		for i, s := range subjects {
			cost, sent, written, dropped := b.measureRecorder(s)
			costs[i], b.incomplete = append(costs[i], cost), b.incomplete || i == 0 && (written != sent || dropped != 0)
			fmt.Printf("%-9s %6.2f ms/frame  %d of %d frames written, %d datagrams dropped\n", s.name, cost, written, sent, dropped)
		}
	}
	for i := 1; i < len(subjects); i++ {
		ours, theirs := quantile(costs[0], 0.5), quantile(costs[i], 0.5)
		fmt.Printf("medians: %s %.2f ms is %.2f x nmosnode's %.2f ms\n", subjects[i].name, theirs, theirs/ours, ours)
	}
}

func (b *bench) measureRecorder(s subject) (milliseconds float64, sent, written, dropped int) {
	p := s.start()
	defer b.stopAll()
	awaitPort(inputPort)
	time.Sleep(settle)
	warm := int(warmUp.Seconds() * recordRate)
	sent = warm + int(b.duration.Seconds()*recordRate)
	var before time.Duration
	offerFrames(sent, func(frame int) {
		if frame == warm {
			before = p.cpu()
		}
	})
	time.Sleep(settle)
	return (p.cpu() - before).Seconds() * 1e3 / float64(sent-warm), sent, p.bytesWritten() / recordPlanarBytes, overruns(inputPort)
}

// offerFrames sends frames of noise evenly, and calls begin before each.
func offerFrames(frames int, begin func(frame int)) {
	o := newOutlet(inputPort, recordHeaders+recordPixelBytes)
	defer o.close()
	p := slices.Concat([]byte{0x80, 19: 0}, filler[:recordPixelBytes])
	be, began := binary.BigEndian, time.Now()
	for i := range frames * recordPackets {
		frame, n := i/recordPackets, i%recordPackets
		if n == 0 {
			begin(frame)
		}
		if p[1] = 96; n == recordPackets-1 {
			p[1] |= 0x80
		}
		be.PutUint16(p[2:], uint16(i))
		be.PutUint32(p[4:], uint32(frame*90000/recordRate))
		be.PutUint16(p[12:], uint16(i>>16))
		be.PutUint16(p[14:], recordPixelBytes)
		be.PutUint16(p[16:], uint16(n/4))
		be.PutUint16(p[18:], uint16(n%4*1920/4))
		copy(p[recordHeaders:], filler[i%251:])
		// Sixteen at a time is what ST 2110-21 allows a wide sender.
		if o.add(p); n%16 == 15 {
			o.flush()
			if early := time.Duration(i+1)*time.Second/(recordRate*recordPackets) - time.Since(began); early > 0 {
				nap(early)
			}
		}
	}
}

// bytesWritten is what the process has passed to write calls.
func (p *process) bytesWritten() (n int) {
	_, rest, _ := bytes.Cut(must(os.ReadFile(fmt.Sprintf("/proc/%d/io", p.cmd.Process.Pid))), []byte("wchar:"))
	must(fmt.Sscan(string(rest), &n))
	return n
}
