//go:build linux

package main

import (
	"encoding/binary"
	"fmt"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// salvo schedules 500 receivers for one instant. Packets sent just before it must not get
// through, and packets sent 5 ms after it must.
func (b *bench) salvo() {
	const n, rounds, firstPort, bound = 500, 20, 20000, 5 * time.Millisecond
	p := b.node("receivers:\n" + idleReceivers(n, fmt.Sprint("rtp://127.0.0.1:", outputPort)))
	paths, fd := p.list("receivers"), newSocket()
	defer func() { check(unix.Close(fd)) }()
	var last []time.Duration
	var through [2]int
	for round := range rounds {
		at := wallClock() + 2*time.Second
		port := func(i int) int { return firstPort + round*n + i }
		var entries []string
		for i, path := range paths {
			entries = append(entries, fmt.Sprintf(`{"id":%q,"params":{"master_enable":true,"transport_params":[{"destination_port":%d},`+
				`{"rtp_enabled":false}],"activation":{"mode":"activate_scheduled_absolute","requested_time":"%d:%d"}}}`,
				filepath.Base(path), port(i), (at+taiOffset)/time.Second, at%time.Second))
		}
		check(p.try("POST", connection+"/bulk/receivers", "["+strings.Join(entries, ",")+"]", nil))

		sink := newSink([]int{outputPort}, plain, func(_ int, p []byte, _ time.Duration) { through[packetNumber(p)]++ })
		stall := watchStalls(at)
		packet := make([]byte, sentAt)
		for number, offset := range []time.Duration{-4 * bound, bound} {
			time.Sleep(at + offset - wallClock())
			packet[0], packet[1], packet[3] = 0x80, 97, byte(number)
			binary.BigEndian.PutUint64(packet[numberAt:], uint64(number))
			for i := range n {
				if offset < 0 && wallClock() > at+offset/2 {
					break // the machine has stalled, and the rest might not be early
				}
				check(unix.Sendto(fd, packet, 0, loopback(port(i))))
			}
		}
		time.Sleep(settle)
		sink.close()

		var late []time.Duration
		for _, path := range paths {
			var active struct {
				Activation struct {
					Time string `json:"activation_time"`
				}
			}
			check(p.try("GET", path+"active", "", &active))
			var seconds, nanoseconds time.Duration
			must(fmt.Sscanf(active.Activation.Time, "%d:%d", &seconds, &nanoseconds))
			late = append(late, seconds*time.Second+nanoseconds-taiOffset-at)
		}
		last = append(last, slices.Max(late))
		if stalled := stall(); last[round] > bound {
			fmt.Printf("salvo %d was %v late; a bare thread woke %v late for the same instant\n", round+1, last[round], stalled)
		}
	}
	fmt.Printf("%d salvos of %d receivers: the last switched after %v at the median, and %v at worst; %d were open early, %d of %d were open after %v\n",
		rounds, n, quantile(last, 0.5).Round(time.Microsecond), quantile(last, 1).Round(time.Microsecond),
		through[0], through[1], rounds*n, bound)
}

// watchStalls has a bare thread on each CPU sleep until a time. It returns how late the latest woke,
// which tells a stall of the machine from one of the subject.
func watchStalls(at time.Duration) (wait func() time.Duration) {
	late := make([]time.Duration, runtime.NumCPU())
	var wg sync.WaitGroup
	for cpu := range late {
		wg.Go(func() {
			var only unix.CPUSet
			only.Set(cpu)
			confine(only)
			for wallClock() < at {
				_ = unix.Nanosleep(new(unix.NsecToTimespec(int64(at-wallClock()))), nil) // a signal cuts it short
			}
			late[cpu] = wallClock() - at
		})
	}
	return func() time.Duration {
		wg.Wait()
		return slices.Max(late)
	}
}
