//go:build linux

package main

import (
	"fmt"
	"net/netip"
	"os"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

const (
	audioStreams = 256
	// audioPacket is 1 ms of stereo L24 at 48 kHz, as RTP.
	audioPacket = 12 + 48*2*3
)

func (b *bench) audio() {
	fmt.Printf("%d stereo 1 ms streams, multicast on two legs\n", audioStreams)
	b.audioRuns("no multicast route")
	ip("route append 224.0.0.0/4 dev red\nroute append 224.0.0.0/4 dev blue\n")
	defer ip("route del 224.0.0.0/4 dev red\nroute del 224.0.0.0/4 dev blue\n")
	b.audioRuns("a multicast route")
}

func (b *bench) audioRuns(host string) {
	config := "interfaces: [red, blue]\nsenders:\n"
	for i := range audioStreams {
		config += fmt.Sprintf("  - {label: s%d, format: audio, input: tone, enabled: true}\n", i)
	}
	// measure returns the cores used, and the share of a full load that left meanwhile.
	measure := func(p *process) (used, share float64) {
		time.Sleep(warmUp)
		before, began := transmitted(), time.Now()
		used = cores(func() { time.Sleep(b.duration) }, p)[0]
		return used, float64(transmitted()-before) / time.Since(began).Seconds() / (2 * audioStreams * 1000)
	}
	// Without offload there is no io_uring, as in most containers.
	for _, c := range []struct{ sockets, cpus string }{{"offload", "1"}, {"offload", allCPUs}, {"batch", allCPUs}} {
		before := transmitted()
		p := b.node("sockets: "+c.sockets+"\n"+config, "taskset", "-c", c.cpus)
		used, share := measure(p)
		calls := "sendmmsg"
		if p.holds("anon_inode:[io_uring]") {
			calls = "io_uring"
		}
		p.disable()
		var sent, jumps uint64
		for _, s := range p.status().Senders {
			sent, jumps = sent+2*s.Packets, jumps+s.Input.Restarts
		}
		missing := int64(sent) - int64(transmitted()-before)
		b.incomplete = b.incomplete || missing > 0 || jumps > 0
		fmt.Printf("%-18s  %-8s on CPU %-4s %.2f cores; it sent %.1f %% of the packets; %d of %d missing, fell behind %d times\n",
			host, calls, c.cpus, used, 100*share, max(0, missing), sent, jumps)
		b.stopAll()
	}
	used, share := measure(b.start([]string{stageVariable + "=audio-floor"}, "taskset", "-c", "1", must(os.Executable())))
	fmt.Printf("%-18s  floor    on CPU 1    %.2f cores; it sent %.1f %% of the packets\n", host, used, 100*share)
	b.stopAll()
}

// audioFloor makes only the socket calls of the audio job, for ever. Its streams share a socket on each leg.
func audioFloor() {
	var legs []*mailing
	for _, address := range []string{redAddress, blueAddress} {
		fd, from := newSocket(), netip.MustParseAddr(address).As4()
		check(unix.Bind(fd, &unix.SockaddrInet4{Addr: from}))
		check(unix.SetsockoptInet4Addr(fd, unix.IPPROTO_IP, unix.IP_MULTICAST_IF, from))
		legs = append(legs, newMailing(fd))
	}
	packet := make([]byte, audioPacket)
	for due := time.Now(); ; due = due.Add(time.Millisecond) {
		if wait := time.Until(due); wait > 0 {
			nap(wait)
		}
		for _, leg := range legs {
			for i := range audioStreams {
				leg.post(netip.AddrPortFrom(netip.AddrFrom4([4]byte{232, 1, 0, byte(i)}), 5004), packet, audioPacket)
			}
			leg.flush()
		}
	}
}

// transmitted counts the packets that have left on red and blue.
func transmitted() (packets uint64) {
	for line := range strings.Lines(string(must(os.ReadFile("/proc/self/net/dev")))) {
		if fields := strings.Fields(line); fields[0] == "red:" || fields[0] == "blue:" {
			var n uint64
			must(fmt.Sscan(fields[10], &n))
			packets += n
		}
	}
	return packets
}
