// Package capture reads the UDP datagrams of pcap and pcapng files, one at a time.
package capture

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"iter"
	"math"
	"net/netip"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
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

// frames returns the next frame of a file and its link type.
type frames func() ([]byte, gopacket.CaptureInfo, layers.LinkType, error)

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
		understood := false
		for frame := 1; ; frame++ {
			data, info, link, err := next()
			if errors.Is(err, io.EOF) && info.CaptureLength == 0 {
				if !understood && unknown != nil {
					yield(nil, unknown)
				}
				return
			} else if err != nil {
				yield(nil, damaged(fmt.Sprintf("frame %d", frame), err))
				return
			}
			packet, known := stripLink(link, data)
			if understood = understood || known; !known && unknown == nil {
				unknown = fmt.Errorf("link type %d is not Ethernet, Linux cooked, loopback or raw IP", link)
			}
			d = Datagram{Frame: frame, Time: info.Timestamp}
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
	switch string(magic) {
	case "":
		return nil, fmt.Errorf("%w: the file is empty", ErrFormat)
	case "\x0a\x0d\x0d\x0a":
		ng, err := pcapgo.NewNgReader(r, pcapgo.NgReaderOptions{WantMixedLinkType: true})
		if err != nil {
			return nil, damaged(header, err)
		}
		return func() (data []byte, info gopacket.CaptureInfo, link layers.LinkType, err error) {
			if data, info, err = ng.ZeroCopyReadPacketData(); err == nil {
				link, _ = info.AncillaryData[0].(layers.LinkType)
			}
			return data, info, link, err
		}, nil
	case "\xa1\xb2\xc3\xd4", "\xd4\xc3\xb2\xa1", "\xa1\xb2\x3c\x4d", "\x4d\x3c\xb2\xa1":
		classic, err := pcapgo.NewReader(r)
		if err != nil {
			return nil, damaged(header, err)
		}
		// The reader trusts the snap length for the size of a record, so it must not come from the file.
		classic.SetSnaplen(bufferSize)
		return func() ([]byte, gopacket.CaptureInfo, layers.LinkType, error) {
			data, info, err := classic.ZeroCopyReadPacketData()
			return data, info, classic.LinkType(), err
		}, nil
	}
	return nil, fmt.Errorf("%w: it starts with %q", ErrFormat, magic)
}
