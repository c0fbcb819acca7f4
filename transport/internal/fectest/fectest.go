// Package fectest gives tests media, parity and captures that owe nothing to package fec.
package fectest

import (
	"encoding/binary"
	"errors"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"testing"
	"time"

	"github.com/gopacket/gopacket/pcapgo"
)

// SSRC is that of the packets that Media makes.
const SSRC = 0x5EC0FFEE

// Media returns n packets numbered from seq, whose timestamps wrap early on. With longest at zero each
// has 8 bytes of payload. Otherwise lengths up to it, markers, CSRCs, extensions and padding all vary.
func Media(r *rand.Rand, seq uint16, n, longest int) [][]byte {
	packets := make([][]byte, n)
	timestamp := uint32(1<<32 - 5000)
	noise := func(p []byte, n int) []byte {
		for range n {
			p = append(p, byte(r.Uint32()))
		}
		return p
	}
	for i := range packets {
		p := binary.BigEndian.AppendUint16([]byte{0x80, 97}, seq+uint16(i))
		p = binary.BigEndian.AppendUint32(p, timestamp)
		p = binary.BigEndian.AppendUint32(p, SSRC)
		if longest == 0 {
			packets[i], timestamp = noise(p, 8), timestamp+48
			continue
		}
		if r.IntN(4) == 0 { // the end of a frame
			p[1] |= 0x80
			timestamp += 1501
		}
		if r.IntN(8) == 0 {
			count := 1 + r.IntN(15)
			p[0] |= byte(count)
			p = noise(p, 4*count)
		}
		if r.IntN(3) == 0 {
			words := r.IntN(4)
			p[0] |= 0x10
			p = noise(append(p, 0xBE, 0xDE, 0, byte(words)), 4*words)
		}
		p = noise(p, r.IntN(longest+1))
		if r.IntN(3) == 0 {
			padding := 1 + r.IntN(7)
			p[0] |= 0x20
			p = append(append(p, make([]byte, padding-1)...), byte(padding))
		}
		packets[i] = p
	}
	return packets
}

// Group names the packets Base + i*Offset of a slice, for i from 0 to NA-1.
type Group struct {
	Base, Offset, NA int
	Row              bool
}

// Member returns the index of the group's i-th packet.
func (g Group) Member(i int) int { return g.Base + i*g.Offset }

// Last returns the index of its last packet.
func (g Group) Last() int { return g.Member(g.NA - 1) }

// Parity builds the group's FEC packet in dst[:0], with the ST 2022-5 header if five is set, and
// otherwise that of ST 2022-1. Its own sequence number, timestamp and SSRC are zero.
func (g Group) Parity(dst []byte, media [][]byte, five bool) []byte {
	// Whole packets are XORed, 16 bytes along, which leaves their headers where the FEC header will go.
	p := append(dst[:0], make([]byte, 28)...)
	var length uint16
	for i := range g.NA {
		m := media[g.Member(i)]
		length ^= uint16(len(m) - 12)
		for len(p) < 16+len(m) {
			p = append(p, 0)
		}
		sum := p[16:][:len(m)]
		for k, b := range m {
			sum[k] ^= b
		}
	}
	x, base := [12]byte(p[16:]), media[g.Base][2:4]
	if five {
		copy(p, []byte{0x80, 99})
		copy(p[12:], []byte{
			x[0] & 0x3F, x[1], base[0], base[1], x[4], x[5], x[6], x[7], byte(length >> 8), byte(length), 0, 0,
			byte(g.Offset >> 2), byte(g.Offset << 6), byte(g.NA >> 2), byte(g.NA << 6),
		})
		return p
	}
	copy(p, []byte{0x80 | x[0]&0x3F, x[1]&0x80 | 96})
	copy(p[12:], []byte{
		base[0], base[1], byte(length >> 8), byte(length), 0x80 | x[1], 0, 0, 0, x[4], x[5], x[6], x[7],
		0, byte(g.Offset), byte(g.NA), 0,
	})
	if g.Row {
		p[24] = 0x40
	}
	return p
}

// Decode marks in have every packet that iterative decoding can recover from the groups.
func Decode(have []bool, groups []Group) {
	for progress := true; progress; {
		progress = false
		for _, g := range groups {
			missing, count := 0, 0
			for i := range g.NA {
				if !have[g.Member(i)] {
					missing = g.Member(i)
					count++
				}
			}
			if count == 1 {
				have[missing], progress = true, true
			}
		}
	}
}

// The ports of the reference captures.
const (
	MediaPort  = 5000
	ColumnPort = 5002
	RowPort    = 5004
)

// Reference describes a capture of another implementation's ST 2022-1.
type Reference struct {
	Name          string
	Columns, Rows int
}

// Conforming lists the reference captures whose parity is right.
var Conforming = []Reference{
	{"ffmpeg-ts-l5-d4.pcap", 5, 4},
	{"gst-ts-l5-d4.pcap", 5, 4},
	{"gst-raw-l4-d6-varlen-marker.pcap", 4, 6},
	{"gst-l24-l6-d4-wrap.pcap", 6, 4},
}

// Datagram is a packet of a capture, and its time since the first.
type Datagram struct {
	At   time.Duration
	Port uint16
	Data []byte
}

// Capture reads a reference capture from ../shared. Without it the test skips, or under CI=true fails.
func Capture(t testing.TB, name string) []Datagram {
	t.Helper()
	_, source, _, _ := runtime.Caller(0)
	f, err := os.Open(filepath.Join(filepath.Dir(source), "../../../../shared/captures", name))
	if err != nil && os.Getenv("CI") != "true" {
		t.Skipf("the reference captures are not beside the checkout: %v", err)
	} else if err != nil {
		t.Fatal(err)
	}
	defer f.Close()
	r, err := pcapgo.NewReader(f)
	var datagrams []Datagram
	var start time.Time
	for err == nil {
		frame, info, readErr := r.ReadPacketData()
		if err = readErr; err != nil {
			break
		}
		if start.IsZero() {
			start = info.Timestamp
		}
		udp := frame[14+20:] // Ethernet and IPv4
		datagrams = append(datagrams, Datagram{info.Timestamp.Sub(start), binary.BigEndian.Uint16(udp[2:]), udp[8:]})
	}
	if !errors.Is(err, io.EOF) {
		t.Fatal(err)
	}
	return datagrams
}

// On returns the packets that went to a port.
func On(port uint16, datagrams []Datagram) [][]byte {
	var packets [][]byte
	for _, d := range datagrams {
		if d.Port == port {
			packets = append(packets, d.Data)
		}
	}
	return packets
}
