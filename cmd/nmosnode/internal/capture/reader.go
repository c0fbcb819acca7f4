// Package capture reads the UDP datagrams of pcap and pcapng files, one at a time.
//
// It does not use gopacket, whose tables would add 5 MB to every running node, and to each of its garbage collections.
package capture

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"iter"
	"math"
	"net/netip"
	"time"
)

// ErrFormat is wrapped by the error for a file that is neither pcap nor pcapng.
var ErrFormat = errors.New("not a pcap or pcapng capture")

// Datagram is one UDP datagram of a capture.
type Datagram struct {
	// Frame numbers the capture's packets from 1, as Wireshark does.
	Frame               int
	Time                time.Time
	Source, Destination netip.AddrPort
	// Payload is valid until the next datagram. It is shorter than Length when Fragmented,
	// or when the capture's snap length cut it.
	Payload []byte
	// Length is that of the UDP payload on the wire, and IPLength that of the whole IP packet.
	Length, IPLength int
	// Fragmented says that IP split the datagram, and that this is its first part.
	Fragmented bool
	// Joined says that the frame held a run of RTP packets, as a host that uses segmentation
	// offload shows them, and that this is one of them.
	Joined bool
}

// Cut returns an error if the capture's snap length took the end of the datagram.
func (d *Datagram) Cut() error {
	if len(d.Payload) == d.Length || d.Fragmented {
		return nil
	}
	return fmt.Errorf("frame %d holds only %d of its %d bytes of UDP payload: capture whole packets (tcpdump -s 0)",
		d.Frame, len(d.Payload), d.Length)
}

type frame struct {
	data []byte // valid until the next frame
	time time.Time
	link linkType
}

// frames returns the next frame of a file, or io.EOF after the last.
type frames func() (frame, error)

// Datagrams reads a capture, which may be gzipped, from its start. Other protocols are passed over.
// An error ends the sequence. Each call reads by itself, so one file can be read twice at once.
func Datagrams(file io.ReaderAt) iter.Seq2[*Datagram, error] {
	return func(yield func(*Datagram, error) bool) {
		next, err := open(io.NewSectionReader(file, 0, math.MaxInt64))
		if err != nil {
			yield(nil, err)
			return
		}
		var d Datagram
		var unknown error
		anyKnownLink := false
		for number := 1; ; number++ {
			f, err := next()
			if errors.Is(err, io.EOF) {
				if !anyKnownLink && unknown != nil {
					yield(nil, unknown)
				}
				return
			} else if err != nil {
				yield(nil, damaged(fmt.Sprintf("frame %d", number), err))
				return
			}
			if len(f.data) == 0 {
				continue
			}
			packet, known := stripLink(f.link, f.data)
			anyKnownLink = anyKnownLink || known
			if !known && unknown == nil {
				unknown = fmt.Errorf("link type %d is not Ethernet, Linux cooked, loopback or raw IP", f.link)
			}
			d = Datagram{Frame: number, Time: f.time}
			if d.decode(packet) && !d.split(yield) {
				return
			}
		}
	}
}

func damaged(where string, err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return fmt.Errorf("the capture is truncated: it ends inside %s", where)
	}
	return fmt.Errorf("the capture is damaged at %s: %w", where, err)
}

func open(file io.Reader) (frames, error) {
	const bufferSize, header = 1 << 18, "its file header"
	r := bufio.NewReaderSize(file, bufferSize)
	magic, err := r.Peek(4)
	if bytes.HasPrefix(magic, []byte{0x1f, 0x8b}) {
		unzipped, zipErr := gzip.NewReader(r)
		if zipErr != nil {
			return nil, damaged(header, zipErr)
		}
		r = bufio.NewReaderSize(unzipped, bufferSize)
		magic, err = r.Peek(4)
	}
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, damaged(header, err)
	}
	var next frames
	switch string(magic) {
	case "":
		return nil, fmt.Errorf("%w: the file is empty", ErrFormat)
	case "\x0a\x0d\x0d\x0a":
		next, err = openPcapng(r)
	case "\xa1\xb2\xc3\xd4":
		next, err = openPcap(r, binary.BigEndian, time.Microsecond)
	case "\xd4\xc3\xb2\xa1":
		next, err = openPcap(r, binary.LittleEndian, time.Microsecond)
	case "\xa1\xb2\x3c\x4d":
		next, err = openPcap(r, binary.BigEndian, time.Nanosecond)
	case "\x4d\x3c\xb2\xa1":
		next, err = openPcap(r, binary.LittleEndian, time.Nanosecond)
	default:
		return nil, fmt.Errorf("%w: it starts with %q", ErrFormat, magic)
	}
	if err != nil {
		return nil, damaged(header, err)
	}
	return next, nil
}
