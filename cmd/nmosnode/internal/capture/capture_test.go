package capture

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
)

// Headers written out from RFC 768, 791 and 8200, around a payload of "abcd".
const (
	udp      = "0fa0 1388 000c 0000 61626364"
	v4       = "4500 0020 0000 4000 40 11 0000 c6336401 e8010203" + udp
	v6Hosts  = "20010db8000000000000000000000001 ff3e0000000000000000000080000001"
	v6       = "60000000 000c 11 40" + v6Hosts + udp
	macs     = "01005e010203 020000000001"
	seenIPv4 = "198.51.100.1:4000 > 232.1.2.3:5000 abcd 4/32"
	seenIPv6 = "[2001:db8::1]:4000 > [ff3e::8000:1]:5000 abcd 4/52"
)

func unhex(s string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func info(frame []byte) gopacket.CaptureInfo {
	return gopacket.CaptureInfo{Timestamp: time.Unix(1, 0), CaptureLength: len(frame), Length: len(frame)}
}

func pcap(t testing.TB, link layers.LinkType, frames ...[]byte) []byte {
	var b bytes.Buffer
	w := pcapgo.NewWriter(&b)
	must(t, w.WriteFileHeader(65535, link))
	for _, frame := range frames {
		must(t, w.WritePacket(info(frame), frame))
	}
	return b.Bytes()
}

func pcapng(t testing.TB, link layers.LinkType, frames ...[]byte) []byte {
	var b bytes.Buffer
	w, err := pcapgo.NewNgWriter(&b, link)
	must(t, err)
	for _, frame := range frames {
		must(t, w.WritePacket(info(frame), frame))
	}
	must(t, w.Flush())
	return b.Bytes()
}

func gzipped(t testing.TB, link layers.LinkType, frames ...[]byte) []byte {
	var b bytes.Buffer
	w := gzip.NewWriter(&b)
	_, err := w.Write(pcapng(t, link, frames...))
	must(t, err)
	must(t, w.Close())
	return b.Bytes()
}

// read describes each datagram of a file, and then any error.
func read(file []byte) (seen []string) {
	for d, err := range Datagrams(bytes.NewReader(file)) {
		if err == nil {
			err = d.Cut()
		}
		if err != nil {
			return append(seen, err.Error())
		}
		line := fmt.Sprintf("%v > %v %s %d/%d", d.Source, d.Destination, d.Payload, d.Length, d.IPLength)
		if d.Fragmented {
			line += " fragmented"
		}
		seen = append(seen, line)
	}
	return seen
}

func TestLinksAndNetworks(t *testing.T) {
	for _, c := range []struct {
		name        string
		link        layers.LinkType
		frame, want string
	}{
		{"Ethernet with padding", layers.LinkTypeEthernet, macs + "0800" + v4 + "00000000", seenIPv4},
		{"VLAN", layers.LinkTypeEthernet, macs + "8100 0064 86dd" + v6, seenIPv6},
		{"two VLANs", layers.LinkTypeEthernet, macs + "88a8 0001 8100 0064 0800" + v4, seenIPv4},
		{"Linux cooked", layers.LinkTypeLinuxSLL, "0000 0001 0006 0200000000010000 0800" + v4, seenIPv4},
		{"Linux cooked with a VLAN", layers.LinkTypeLinuxSLL, "0000 0001 0006 0200000000010000 8100 0064 0800" + v4, seenIPv4},
		{"Linux cooked v2", layers.LinkTypeLinuxSLL2, "86dd 0000 00000002 0001 00 06 0200000000010000" + v6, seenIPv6},
		{"BSD loopback", layers.LinkTypeNull, "02000000" + v4, seenIPv4},
		{"IPv4 options", layers.LinkTypeRaw, "4600 0024 0000 0000 40 11 0000 c6336401 e8010203 94040000" + udp,
			"198.51.100.1:4000 > 232.1.2.3:5000 abcd 4/36"},
		{"IPv6 options", layers.LinkTypeRaw, "60000000 0014 00 40" + v6Hosts + "1100 0000 00000000" + udp,
			"[2001:db8::1]:4000 > [ff3e::8000:1]:5000 abcd 4/60"},
		{"a first IPv4 fragment", layers.LinkTypeRaw, "4500 0020 0000 2000 40 11 0000 c6336401 e8010203 0fa0 1388 07d8 0000 61626364",
			"198.51.100.1:4000 > 232.1.2.3:5000 abcd 2000/2028 fragmented"},
		{"a first IPv6 fragment", layers.LinkTypeRaw, "60000000 0014 2c 40" + v6Hosts + "1100 0001 00000000 0fa0 1388 07d8 0000 61626364",
			"[2001:db8::1]:4000 > [ff3e::8000:1]:5000 abcd 2000/2056 fragmented"},
		{"a later fragment", layers.LinkTypeRaw, "4500 0020 0000 00b9 40 11 0000 c6336401 e8010203" + udp, ""},
		{"TCP", layers.LinkTypeRaw, "4500 0020 0000 4000 40 06 0000 c6336401 e8010203" + udp, ""},
		{"ARP", layers.LinkTypeEthernet, macs + "0806" + v4, ""},
		{"a short snap length", layers.LinkTypeRaw, v4[:len(v4)-4],
			"frame 1 holds only 2 of its 4 bytes of UDP payload: capture whole packets (tcpdump -s 0)"},
		{"Wi-Fi", layers.LinkTypeIEEE802_11, v4, "link type 105 is not Ethernet, Linux cooked, loopback or raw IP"},
	} {
		for _, write := range []func(testing.TB, layers.LinkType, ...[]byte) []byte{pcap, pcapng, gzipped} {
			if got := strings.Join(read(write(t, c.link, unhex(c.frame))), "\n"); got != c.want {
				t.Errorf("%s: got %q, want %q", c.name, got, c.want)
			}
		}
	}
}

func TestEveryTruncationIsNamed(t *testing.T) {
	frame := unhex(v4)
	for _, write := range []func(testing.TB, layers.LinkType, ...[]byte) []byte{pcap, pcapng} {
		one, two := write(t, layers.LinkTypeRaw, frame), write(t, layers.LinkTypeRaw, frame, frame)
		for n := len(one) + 1; n < len(two); n++ {
			if got := read(two[:n]); !slices.Equal(got, []string{seenIPv4, "the capture is truncated: it ends inside frame 2"}) {
				t.Fatalf("%d of %d bytes: %q", n, len(two), got)
			}
		}
		if got := read(two[:10]); !slices.Equal(got, []string{"the capture is truncated: it ends inside its file header"}) {
			t.Errorf("10 bytes: %q", got)
		}
	}
}

func TestForeignAndDamagedFiles(t *testing.T) {
	huge := pcap(t, layers.LinkTypeRaw, unhex(v4))
	copy(huge[16:], unhex("ffffff7f"))
	copy(huge[32:], unhex("ffffff7f ffffff7f"))
	longer := pcap(t, layers.LinkTypeRaw, unhex(v4), unhex(v4))
	longer[32]++
	for file, want := range map[string]string{
		"":             "not a pcap or pcapng capture: the file is empty",
		"v=0\r\n":      `not a pcap or pcapng capture: it starts with "v=0\r"`,
		string(longer): "the capture is damaged at frame 1: it claims 33 bytes of a packet of 32",
		string(huge):   "the capture is damaged at frame 1",
	} {
		if got := read([]byte(file)); len(got) != 1 || !strings.HasPrefix(got[0], want) {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestOffloadedRunsAreSplit(t *testing.T) {
	// The second packet's number also appears in the first one's payload.
	packets := [][]byte{
		unhex("8021 ffff 00000001 aabbccdd 8021 0000 11111111 11111111 1111"),
		unhex("80a1 0000 00000002 aabbccdd 2222 2222 22222222 22222222 2222"),
		unhex("8021 0001 00000003 aabbccdd 33"),
	}
	for n := 1; n <= len(packets); n++ {
		run := slices.Concat(packets[:n]...)
		frame := append(unhex(v4)[:28], run...)
		binary.BigEndian.PutUint16(frame[2:], uint16(len(frame)))
		binary.BigEndian.PutUint16(frame[24:], uint16(len(frame)-20))
		var got [][]byte
		for d, err := range Datagrams(bytes.NewReader(pcap(t, layers.LinkTypeRaw, frame))) {
			must(t, err)
			if got = append(got, bytes.Clone(d.Payload)); d.Frame != 1 || d.Joined != (n > 1) || d.IPLength != 28+len(d.Payload) {
				t.Errorf("%+v", d)
			}
		}
		if !slices.EqualFunc(got, packets[:n], bytes.Equal) {
			t.Errorf("%d packets came out as %x", n, got)
		}
	}
}

func TestStandardInputLeavesNoFileBehind(t *testing.T) {
	f, err := Open("-", strings.NewReader("abcd"))
	must(t, err)
	got, err := io.ReadAll(io.NewSectionReader(f, 0, 100))
	must(t, err)
	f.Close()
	if _, err := os.Stat(f.Name()); string(got) != "abcd" || !os.IsNotExist(err) {
		t.Errorf("read %q; afterwards %v", got, err)
	}
	if _, err := Open(filepath.Dir(f.Name()), nil); err == nil || !strings.Contains(err.Error(), "is a directory") {
		t.Error(err)
	}
}

func FuzzDatagrams(f *testing.F) {
	f.Add(pcap(f, layers.LinkTypeEthernet, unhex(macs+"8100 0064 0800"+v4)))
	f.Add(pcapng(f, layers.LinkTypeRaw, unhex("60000000 0014 00 40"+v6Hosts+"1100 0000 00000000"+udp)))
	f.Add(unhex(everyBlock))
	f.Fuzz(func(t *testing.T, file []byte) {
		for d, err := range Datagrams(bytes.NewReader(file)) {
			if err == nil && (len(d.Payload) > d.Length || d.Length >= d.IPLength || !d.Source.IsValid()) {
				t.Fatalf("%+v", d)
			}
		}
	})
}
