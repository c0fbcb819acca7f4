//go:build linux

package integration

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/e2e"
	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/pattern"
)

// The audio is mono L24 whose samples count up, so that each tells its place in the stream.
const (
	sampleSize    = 3
	sampleMask    = 1<<24 - 1
	samplesInTick = 960
	clipSamples   = 4 * 48000
)

// forever is a tick or a number that is never reached.
const forever = math.MaxUint64

// flow is a sequence of numbered payloads or samples, as the test finds it on a wire or at an output.
type flow struct {
	name  string
	route *askedRoute
	// legs are those that carry it. Any one of them is enough.
	legs []int
	// step is how far apart its numbers are.
	step uint64
	// A sender's flow has to come from link, and goes to to.
	link *e2e.Link
	to   netip.AddrPort

	// offFrom is the number from which nothing may arrive, since the flow is not asked for.
	offFrom uint64
	// excusedUntil is the last tick at which a gap may begin.
	excusedUntil uint64

	next, unbroken, lastTick uint64
	source                   netip.Addr
	// skipped are the bounds of the last gap.
	skipped [2]uint64
	// err is the first thing that was wrong.
	err error
}

func (f *flow) fail(format string, args ...any) {
	if f.err == nil {
		f.err = fmt.Errorf(f.name+": "+format, args...)
	}
}

func (f *flow) add(n, tick uint64) {
	switch {
	case n >= f.offFrom:
		f.fail("number %d is on air, and was not asked for", n)
	case n < f.next && n >= f.skipped[0] && n < f.skipped[1] && f.to.Addr().IsGlobalUnicast():
		// The kernel kept it until the neighbour answered, and newer ones can overtake that queue.
		f.skipped[0] = n + f.step
		return
	case n < f.next:
		f.fail("number %d came again or out of order, where %d was due", n, f.next)
		return
	case n > f.next:
		f.skipped = [2]uint64{f.next, n}
		if f.unbroken = 0; f.lastTick > f.excusedUntil {
			f.fail("no fault touched it, yet numbers %d to %d are lost", f.next, n-f.step)
		}
	}
	f.next, f.lastTick = n+f.step, tick
	f.unbroken++
}

// addPayload takes a payload of the pattern, and gives it to the one of flows whose turn it is.
func addPayload(flows []*flow, payload []byte, tick uint64) {
	if n, ok := patternNumber(payload); ok {
		flows[n%uint64(len(flows))].add(n, tick)
	} else {
		flows[0].fail("%d bytes that were never sent", len(payload))
	}
}

func patternNumber(payload []byte) (uint64, bool) {
	var tally pattern.Tally
	tally.Add(payload)
	return tally.First, tally.Good == 1
}

// addSamples takes samples of the route's source, or of the looped clip if it has none.
func (f *flow) addSamples(samples []byte, bigEndian bool, tick uint64) {
	for ; len(samples) >= sampleSize; samples = samples[sampleSize:] {
		high, low := samples[2], samples[0]
		if bigEndian {
			high, low = low, high
		}
		v, sent := uint64(high)<<16|uint64(samples[1])<<8|uint64(low), f.route.sent
		switch {
		case sent == nil && v < clipSamples:
			f.add(f.next+(v+clipSamples-f.next%clipSamples)%clipSamples, tick)
		case sent != nil && v < *sent:
			f.add(*sent-(*sent-v)&sampleMask, tick)
		default:
			f.fail("the sample %#x was never sent", v)
		}
	}
}

func appendSamples(dst []byte, first, count uint64, bigEndian bool) []byte {
	for n := first; n < first+count; n++ {
		if bigEndian {
			dst = append(dst, byte(n>>16), byte(n>>8), byte(n))
		} else {
			dst = append(dst, byte(n), byte(n>>8), byte(n>>16))
		}
	}
	return dst
}

// monoWAVHeader announces size bytes at 48 kHz.
func monoWAVHeader(bits uint16, size uint32) []byte {
	le := binary.LittleEndian
	b := append(le.AppendUint32([]byte("RIFF"), max(size, size+36)), "WAVEfmt \x10\x00\x00\x00\x01\x00\x01\x00"...)
	b = le.AppendUint32(le.AppendUint32(b, 48000), 48000*uint32(bits/8))
	return le.AppendUint32(append(le.AppendUint16(le.AppendUint16(b, bits/8), bits), "data"...), size)
}

func countedRTP(payloadType byte, n uint64, timestamp uint32, payload []byte) []byte {
	b := binary.BigEndian.AppendUint16([]byte{0x80, payloadType}, uint16(n))
	return append(append(binary.BigEndian.AppendUint32(b, timestamp), "test"...), payload...)
}

// drainSocket reads what waits in a socket, and does not block.
func drainSocket(conn *net.UDPConn, buf []byte, each func(from netip.Addr, datagram []byte)) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return // the test is over
	}
	_ = raw.Control(func(fd uintptr) {
		for {
			n, from, err := unix.Recvfrom(int(fd), buf, unix.MSG_DONTWAIT)
			if err != nil {
				return
			}
			switch from := from.(type) {
			case *unix.SockaddrInet4:
				each(netip.AddrFrom4(from.Addr), buf[:n])
			case *unix.SockaddrInet6:
				each(netip.AddrFrom16(from.Addr).Unmap(), buf[:n])
			}
		}
	})
}

// pipeEnd is one end of a named pipe, which never blocks.
type pipeEnd struct {
	path string
	mode int
	fd   int // 0 while closed
	// paused keeps it from opening, reading and writing.
	paused bool
}

func (p *pipeEnd) open() bool {
	fd, err := unix.Open(p.path, p.mode|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err == nil {
		p.fd = fd
	}
	return err == nil
}

func (p *pipeEnd) close() {
	if p.fd != 0 {
		_ = unix.Close(p.fd) // a pipe has nothing to flush
		p.fd = 0
	}
}

// pipeWriter plays WAV into a pipe, and starts again if the reader goes, as a supervised program does.
type pipeWriter struct {
	pipeEnd
	sent uint64
}

func (p *pipeWriter) write() {
	if p.paused {
		return
	}
	var data []byte
	if p.fd == 0 {
		if !p.open() {
			return
		}
		data = monoWAVHeader(24, math.MaxUint32)
	}
	// This is below PIPE_BUF, so it is written whole or not at all.
	if _, err := unix.Write(p.fd, appendSamples(data, p.sent, samplesInTick, false)); err == nil {
		p.sent += samplesInTick
	} else if data != nil || !errors.Is(err, syscall.EAGAIN) {
		p.close()
	}
}

// pipeReader reads the pattern from a pipe.
type pipeReader struct {
	pipeEnd
	flow *flow
	rest []byte
	// mayTear allows, while the flow is excused, for a payload that was left unfinished when its output was closed.
	mayTear bool
	// behind is how many ticks before the opening the first payload was sent.
	opened, behind uint64
}

func (p *pipeReader) read(buf []byte, tick uint64) {
	if p.paused {
		return
	}
	if p.fd == 0 {
		if !p.open() {
			return
		}
		_, _ = unix.FcntlInt(uintptr(p.fd), unix.F_SETPIPE_SZ, 16<<10) // so that a short stall blocks the writer
		p.rest, p.opened = nil, tick
	}
	for {
		n, _ := unix.Read(p.fd, buf) // the pipe is empty, or has no writer
		if n <= 0 {
			return
		}
		for p.rest = append(p.rest, buf[:n]...); len(p.rest) >= pattern.Size; {
			number, ok := patternNumber(p.rest[:pattern.Size])
			if !ok {
				if p.rest = p.rest[1:]; !p.mayTear {
					p.flow.fail("after number %d come bytes that are no whole payload", p.flow.next-1)
				}
				continue
			}
			if p.opened > 0 {
				p.opened, p.behind = 0, p.opened-min(number, p.opened)
			}
			p.flow.add(number, tick)
			p.mayTear = p.mayTear && tick <= p.flow.excusedUntil
			p.rest = p.rest[pattern.Size:]
		}
	}
}

// recordingReader follows a WAV recording as it grows, and then the file that takes its place.
type recordingReader struct {
	path string
	flow *flow
	file *os.File
	// data is where the samples begin, or 0 while there is no header.
	data, offset int64
}

func (r *recordingReader) read(buf []byte, tick uint64) {
	latest, err := os.Stat(r.path)
	if r.file != nil {
		r.readOn(buf, tick)
		if open, _ := r.file.Stat(); err != nil || os.SameFile(open, latest) {
			return
		}
		r.file.Close()
	}
	r.file, _ = os.OpenFile(r.path, os.O_RDONLY, 0) // there may be none yet
	r.data = 0
}

func (r *recordingReader) readOn(buf []byte, tick uint64) {
	if r.data == 0 {
		n, _ := r.file.ReadAt(buf[:256], 0) // the file may be shorter
		i := bytes.Index(buf[:n], []byte("data"))
		if i < 0 {
			return
		}
		r.data, r.offset = int64(i+8), int64(i+8)
	}
	for {
		n, _ := r.file.ReadAt(buf, r.offset) // likewise
		if n -= n % sampleSize; n == 0 {
			return
		}
		for sample := range slices.Chunk(buf[:n], sampleSize) {
			// Silence stands for samples that are missing, and the flow judges their absence.
			if sample[0]|sample[1]|sample[2] != 0 || r.flow.next&sampleMask == 0 {
				r.flow.addSamples(sample, false, tick)
			}
		}
		r.offset += int64(n)
	}
}

// discard frees the space of what has been checked, but for the header.
func (r *recordingReader) discard() error {
	older, _ := filepath.Glob(filepath.Join(filepath.Dir(r.path), "*.*.wav")) // the pattern is good
	for _, path := range older {
		if err := os.Remove(path); err != nil {
			return err
		}
	}
	const kept = 1 << 16
	if r.offset <= 2*kept {
		return nil
	}
	file, err := os.OpenFile(r.path, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	defer file.Close()
	return unix.Fallocate(int(file.Fd()), unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, kept, r.offset-2*kept)
}

// finished requires that the header of a closed recording gives its length, in whole samples.
func (r *recordingReader) finished() error {
	var field [4]byte
	if _, err := r.file.ReadAt(field[:], r.data-4); err != nil {
		return err
	}
	info, err := r.file.Stat()
	if err != nil {
		return err
	}
	size, length := int64(binary.LittleEndian.Uint32(field[:])), info.Size()-r.data
	if size%sampleSize != 0 || length != size && length != size+size%2 {
		return fmt.Errorf("the recording's header gives %d bytes of samples, and it has %d", size, length)
	}
	return nil
}
