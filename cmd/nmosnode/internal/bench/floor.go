//go:build linux

package main

import (
	"time"

	"golang.org/x/sys/unix"
)

// floor makes only the socket calls of a job, for ever: it wakes once in each period, reads in
// batches and sends with GSO. It copies nothing, and its parity is not computed.
func floor(job string, period time.Duration) {
	media, parity := newMessages(packetSize), newMessages(paritySize)
	if job == "send" {
		in := listen(inputPort)
		var out [2][3]int
		for leg, port := range legPorts {
			out[leg] = [3]int{gsoSocket(port, packetSize), gsoSocket(port+2, paritySize), gsoSocket(port+4, paritySize)}
		}
		for total := 0; ; {
			n := media.receive(in)
			owed := (total+n)/10 - total/10
			for _, fds := range out {
				sendRuns(fds[0], media, n)
				sendRuns(fds[1], parity, owed)
				sendRuns(fds[2], parity, owed)
			}
			if total += n; n < batchSize {
				nap(period)
			}
		}
	}
	out := gsoSocket(outputPort, packetSize)
	var in [2][3]int
	for leg, port := range legPorts {
		in[leg] = [3]int{listen(port), listen(port + 2), listen(port + 4)}
	}
	for {
		n := 0
		for _, fds := range in {
			n = media.receive(fds[0])
			parity.receive(fds[1])
			parity.receive(fds[2])
		}
		if sendRuns(out, media, n); n < batchSize {
			nap(period)
		}
	}
}

func gsoSocket(port, size int) int {
	fd := newSocket()
	check(unix.Connect(fd, loopback(port)))
	check(unix.SetsockoptInt(fd, unix.IPPROTO_UDP, unix.UDP_SEGMENT, size))
	return fd
}

func sendRuns(fd int, m *messages, count int) {
	const longest = 48 // fits one IP packet
	for from := 0; from < count; from += longest {
		rawWrite(fd, m.data[from*m.size:min(count, from+longest)*m.size])
	}
}
