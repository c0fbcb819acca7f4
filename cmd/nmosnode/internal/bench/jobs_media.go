//go:build linux

package main

import (
	"encoding/binary"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/nmosnode/nmosnode/node"
)

const hdBars = "format: video, input: bars, video: {width: 1920, height: 1080, rate: 60000/1001}"

func (p *process) status() (s node.Status) {
	check(p.try("GET", "/api/v1/status", "", &s))
	return s
}

// disable stops every sender of a node.
func (p *process) disable() {
	var entries []string
	for _, s := range p.status().Senders {
		entries = append(entries, `{"id":"`+s.ID+`","params":{"master_enable":false,`+immediately+`}}`)
	}
	check(p.try("POST", connection+"/bulk/senders", "["+strings.Join(entries, ",")+"]", nil))
	time.Sleep(settle)
}

func (b *bench) hd() {
	// With offload the receiver is fed by GSO. Without, each packet crosses the kernel alone.
	for _, sockets := range []string{"offload", "batch"} {
		r := b.node("sockets: "+sockets+"\nreceivers:\n"+receiverConfig("format: video, output: discard", ""), "taskset", "-c", "0")
		s := b.node("senders:\n"+senderConfig(hdBars, ""), "taskset", "-c", "1")
		time.Sleep(warmUp)
		before, began := r.status().Receivers[0], time.Now()
		used := cores(func() { time.Sleep(b.long) }, s, r)
		after, elapsed := r.status().Receivers[0], time.Since(began).Seconds()
		s.disable()
		sent, got := s.status().Senders[0], r.status().Receivers[0]
		missing := sent.Packets - got.Packets
		b.incomplete = b.incomplete || missing != 0 || sent.Input.Restarts != 0
		fmt.Printf("receiver's sockets %-7s  %.2f Gb/s, %.0f packets/s for %v: sender %.2f cores, receiver %.2f; "+
			"%d of %d missing, legs lost %d and %d; fell behind %d times\n", sockets,
			float64(after.Bytes-before.Bytes)*8/elapsed/1e9, float64(after.Packets-before.Packets)/elapsed, b.long,
			used[0], used[1], missing, sent.Packets, got.Legs[0].Lost, got.Legs[1].Lost, sent.Input.Restarts)
		b.stopAll()
	}
}

// writeTS writes a transport stream of a constant 10,000 packets a second, with a PCR every 10 ms.
func (b *bench) writeTS() string {
	var ts []byte
	for i := range 10000 * int((b.duration + 3*warmUp).Seconds()) {
		p := make([]byte, 188)
		p[0], p[1], p[3] = 0x47, 0x01, 0x10|byte(i&15)
		if i%100 == 0 {
			p[3], p[4], p[5] = p[3]|0x20, 7, 0x10
			binary.BigEndian.PutUint64(p[6:], uint64(i*9)<<31|0x3f<<25)
		}
		ts = append(ts, p...)
	}
	path := filepath.Join(b.dir, "constant.ts")
	check(os.WriteFile(path, ts, 0o600))
	return path
}

func (b *bench) pacing() {
	defer keepOff()()
	for _, c := range []struct {
		name, keys string
		rate       float64 // packets a second; zero for video
	}{
		{"tone, 1 ms", "format: audio, input: tone", 1000},
		{"tone, 125 µs", "format: audio, input: tone, audio: {packet_time: 125us}", 8000},
		{"TS file, 15 Mb/s", "format: mux, input: 'file:" + b.writeTS() + "'", 10000.0 / 7},
		{"bars, 1080p59.94", hdBars, 0},
	} {
		arrivals := make([]time.Duration, 0, int((b.duration+3*warmUp).Seconds())*250000)
		var markers []int
		sink := newSink(legPorts[:1], stamped, func(_ int, p []byte, at time.Duration) {
			if arrivals = append(arrivals, at); p[1]&0x80 != 0 {
				markers = append(markers, len(arrivals))
			}
		})
		b.node("senders:\n"+senderConfig(c.keys, ""), "taskset", "-c", "1")
		time.Sleep(warmUp + b.duration)
		b.stopAll()
		sink.close()
		if c.rate == 0 {
			c.rate = float64(markers[2]-markers[1]) * 60000 / 1001
		}
		fmt.Printf("%-17s %s\n", c.name, describePacing(arrivals[int(c.rate*warmUp.Seconds()):], c.rate))
	}
}

// describePacing compares arrivals with an even stream at rate.
func describePacing(arrivals []time.Duration, rate float64) string {
	late := make([]time.Duration, len(arrivals))
	level := make([]float64, len(arrivals))
	burst, longest, within := 0, 0, 0
	for i, at := range arrivals {
		late[i] = at - arrivals[0] - time.Duration(float64(i)*1e9/rate)
		if level[i], burst = 1, burst+1; i > 0 {
			// ST 2110-21's network compatibility model: a bucket that drains at 1.1 times the rate.
			gap := at - arrivals[i-1]
			level[i] += max(0, level[i-1]-gap.Seconds()*rate*1.1)
			if gap > 4*time.Microsecond {
				burst = 1
			}
		}
		longest = max(longest, burst)
	}
	second, earliest := int(rate), slices.Min(late)
	drift := slices.Min(late[len(late)-second:]) - slices.Min(late[:second])
	for i := range late {
		if late[i] -= earliest; late[i] <= time.Second/300 && level[i] <= 16 {
			within++
		}
	}
	return fmt.Sprintf("late by %s; drift %v; longest burst %d; bucket median %.0f, 99%% %.0f, max %.0f packets; %.1f %% within the wide model",
		spread(late), drift.Round(time.Microsecond), longest, quantile(level, 0.5), quantile(level, 0.99), quantile(level, 1),
		100*float64(within)/float64(len(late)))
}

func (b *bench) latency() {
	for _, rate := range []int{500, 5000, modestRate, 100000} {
		b.node("receivers:\n" + receiverConfig(rtpOut, receiverFEC))
		b.node("senders:\n" + senderConfig(rtpIn, senderFEC))
		count := int((warmUp + b.duration).Seconds()) * rate
		delays := make([]time.Duration, 0, count)
		sink := newSink([]int{outputPort}, stamped, func(_ int, p []byte, at time.Duration) {
			delays = append(delays, at-time.Duration(binary.BigEndian.Uint64(p[sentAt:])))
		})
		offerInput(rate, count)
		time.Sleep(settle)
		sink.close()
		b.incomplete = b.incomplete || len(delays) != count
		fmt.Printf("%6d packets/s through a sender and a receiver: %s; %d missing\n",
			rate, spread(delays[min(rate, len(delays)):]), count-len(delays))
		b.stopAll()
	}
}

func (b *bench) idle() {
	p := b.node(endpoints(8))
	time.Sleep(warmUp)
	used := cores(func() { time.Sleep(b.duration) }, p)
	fmt.Printf("8 idle endpoints: %.1f MB, %.3f %% of a core\n", p.megabytes(), 100*used[0])
}
