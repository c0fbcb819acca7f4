//go:build linux

package main

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"strings"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// stopping is a process's share of each period.
type stopping struct{ stopped, running time.Duration }

// overloadRate is one at which the load keeps time. At twice that it falls behind, and then sends in bursts.
const overloadRate = 100000

var stoppings = []stopping{
	{500 * time.Millisecond, 500 * time.Millisecond},
	{800 * time.Millisecond, 200 * time.Millisecond},
	{85 * time.Millisecond, 15 * time.Millisecond},
}

// impose stops and continues p until the function that it returns is called.
func (s stopping) impose(p *process) (end func()) {
	var wg sync.WaitGroup
	done := make(chan struct{})
	wg.Go(func() {
		for {
			select {
			case <-done:
				return
			case <-time.After(s.running):
			}
			_ = p.cmd.Process.Signal(syscall.SIGSTOP) // the sink shows if the process has gone
			time.Sleep(s.stopped)
			_ = p.cmd.Process.Signal(syscall.SIGCONT)
		}
	})
	return func() {
		close(done)
		wg.Wait()
	}
}

// overload gives the receive job to a node that is stopped for part of the time. The shortfall is
// what the node loses when it has only one of the legs to read.
func (b *bench) overload() {
	rate, both := overloadRate, receiverConfig(rtpOut, receiverFEC)
	second := strings.LastIndex(both, "rtp_enabled: true")
	one := both[:second] + strings.Replace(both[second:], "true", "false", 1)
	for _, s := range stoppings {
		fmt.Printf("%6d packets/s, stopped for %v of each %v\n", rate, s.stopped, s.stopped+s.running)
		release := occupy(legPorts[1], legPorts[1]+2, legPorts[1]+4)
		fmt.Println("  one leg: ", b.starve(rate, one, s))
		release()
		fmt.Println("  two legs:", b.starve(rate, both, s))
	}
}

// occupy binds ports and reads nothing. A closed port would slow the load down with ICMP.
func occupy(ports ...int) (release func()) {
	var fds []int
	for _, port := range ports {
		fd := newSocket()
		await(fmt.Sprint("port ", port, " to be free"), func() bool { return unix.Bind(fd, loopback(port)) == nil })
		fds = append(fds, fd)
	}
	return func() {
		for _, fd := range fds {
			check(unix.Close(fd))
		}
	}
}

// starve says what share of the packets is missing from a receiver's output.
func (b *bench) starve(rate int, receiver string, s stopping) (remark string) {
	p := b.node("receivers:\n" + receiver)
	defer b.stopAll()
	awaitPort(legPorts[0] + 4)
	pin(p.cmd.Process.Pid, "1")
	defer keepOff()()
	// A load that falls behind catches up while the node is stopped, and fills its sockets sooner.
	// So the sink is of the cheapest kind, and says how far behind the load was.
	var out tally
	var began, late time.Duration
	sink := newSink([]int{outputPort}, offloaded, func(_ int, p []byte, _ time.Duration) {
		if out.add(p); len(p) == packetSize {
			start := time.Duration(binary.BigEndian.Uint64(p[sentAt:])) - time.Duration(packetNumber(p))*time.Second/time.Duration(rate)
			began = cmp.Or(began, start)
			late = max(late, start-began)
		}
	})
	count := int(b.duration.Seconds() * float64(rate))
	end := s.impose(p)
	offerLegs(rate, count)
	end()
	time.Sleep(3 * settle)
	if n := overruns(outputPort); n > 0 {
		remark += fmt.Sprintf("; the sink dropped %d", n)
	}
	sink.close()
	if out.bad > 0 {
		b.incomplete, remark = true, remark+fmt.Sprintf("; %d wrong or out of order", out.bad)
	}
	return fmt.Sprintf("%4.1f %% missing; the load was up to %v late", 100*float64(count-out.good)/float64(count), late.Round(time.Millisecond)) + remark
}
