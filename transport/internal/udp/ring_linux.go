package udp

import (
	"fmt"
	"os"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
)

// From linux/io_uring.h.
const (
	ioringSetupSubmitAll = 1 << 7 // Linux 5.18
	ioringOffSQEs        = 0x10000000
	ioringOpSendmsg      = 9
	ioringEnterGetEvents = 1
)

// ringParams is struct io_uring_params. sq and cq hold offsets into the shared memory.
type ringParams struct {
	sqEntries, cqEntries, flags uint32
	_                           [7]uint32
	sq                          struct {
		head, tail uint32
		_          [4]uint32
		array      uint32
		_          [3]uint32
	}
	cq struct {
		head, tail uint32
		_          [3]uint32
		cqes       uint32
		_          [4]uint32
	}
}

// sqe is struct io_uring_sqe.
type sqe struct {
	opcode        uint8
	_             [3]uint8
	fd            int32
	_             uint64
	addr          uint64
	len, msgFlags uint32
	userData      uint64
	_             [3]uint64
}

// cqe is struct io_uring_cqe.
type cqe struct {
	userData uint64
	res      int32
	_        uint32
}

// ring is an io_uring that serves only as a sendmmsg for many sockets. Its sends never wait, so the
// kernel makes them in order within the call, and nothing is in flight between calls.
type ring struct {
	fd             int
	rings, entries []byte
	sqHead, sqTail *atomic.Uint32
	cqHead, cqTail *atomic.Uint32
	sqes           []sqe
	cqes           []cqe
}

// newRing returns a ring for size messages, a power of two.
func newRing(size uint32) (*ring, error) {
	p := ringParams{flags: ioringSetupSubmitAll}
	fd, _, errno := unix.Syscall(unix.SYS_IO_URING_SETUP, uintptr(size), uintptr(unsafe.Pointer(&p)), 0)
	if errno != 0 {
		return nil, os.NewSyscallError("io_uring_setup", errno)
	}
	r := &ring{fd: int(fd)}
	const access = unix.PROT_READ | unix.PROT_WRITE
	var err error
	length := max(p.sq.array+p.sqEntries*4, p.cq.cqes+p.cqEntries*uint32(unsafe.Sizeof(cqe{})))
	if r.rings, err = unix.Mmap(r.fd, 0, int(length), access, unix.MAP_SHARED); err == nil {
		r.entries, err = unix.Mmap(r.fd, ioringOffSQEs, int(p.sqEntries)*int(unsafe.Sizeof(sqe{})), access, unix.MAP_SHARED)
	}
	if err != nil {
		r.close()
		return nil, os.NewSyscallError("mmap", err)
	}
	word := func(offset uint32) *atomic.Uint32 { return (*atomic.Uint32)(unsafe.Pointer(&r.rings[offset])) }
	r.sqHead, r.sqTail, r.cqHead, r.cqTail = word(p.sq.head), word(p.sq.tail), word(p.cq.head), word(p.cq.tail)
	r.sqes = unsafe.Slice((*sqe)(unsafe.Pointer(&r.entries[0])), p.sqEntries)
	r.cqes = unsafe.Slice((*cqe)(unsafe.Pointer(&r.rings[p.cq.cqes])), p.cqEntries)
	for i := range p.sqEntries {
		word(p.sq.array + 4*i).Store(i)
	}
	// A filter or an emulator may offer the ring and not its sends.
	var errnos [1]unix.Errno
	r.sendmsg(0, -1, &emptyMessage)
	r.submit(errnos[:])
	if errnos[0] != unix.EBADF {
		r.close()
		return nil, fmt.Errorf("io_uring does not send: %w", errnos[0])
	}
	return r, nil
}

var emptyMessage unix.Msghdr

// sendmsg writes the nth message of the next submit. The caller keeps msg, on the heap, until then.
func (r *ring) sendmsg(n, fd int, msg *unix.Msghdr) {
	r.sqes[(r.sqTail.Load()+uint32(n))&uint32(len(r.sqes)-1)] = sqe{
		opcode: ioringOpSendmsg, fd: int32(fd), addr: uint64(uintptr(unsafe.Pointer(msg))), len: 1,
		msgFlags: unix.MSG_DONTWAIT, userData: uint64(n),
	}
}

// notSubmitted is the result of a message that the ring did not take.
const notSubmitted = unix.ECANCELED

// submit sends a message for each of errnos, and fills them in.
func (r *ring) submit(errnos []unix.Errno) {
	for i := range errnos {
		errnos[i] = notSubmitted
	}
	r.sqTail.Add(uint32(len(errnos)))
	for unsent, unanswered := uintptr(len(errnos)), uintptr(len(errnos)); unanswered > 0; {
		n, _, errno := unix.RawSyscall6(unix.SYS_IO_URING_ENTER, uintptr(r.fd), unsent, unanswered, ioringEnterGetEvents, 0, 0)
		if errno == 0 {
			unsent -= n
		} else if errno != unix.EINTR {
			r.sqTail.Store(r.sqHead.Load()) // the kernel is short of memory: take back what it has not seen
			return
		}
		head := r.cqHead.Load()
		for tail := r.cqTail.Load(); head != tail; head++ {
			c := &r.cqes[head&uint32(len(r.cqes)-1)]
			errnos[c.userData] = unix.Errno(max(0, -c.res))
			unanswered--
		}
		r.cqHead.Store(head)
	}
}

func (r *ring) close() {
	_ = unix.Munmap(r.entries) // it fails only for what was never mapped
	_ = unix.Munmap(r.rings)
	_ = unix.Close(r.fd)
}
