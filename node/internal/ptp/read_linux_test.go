package ptp

import (
	"encoding/binary"
	"encoding/hex"
	"errors"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"
)

// boundaryClock holds the answers of a clock in domain 127 whose first port follows, and whose second leads.
var boundaryClock = map[dataSet][]string{
	// flags, ports, priority, quality, priority, identity, domain
	defaultDataSet: {"0100 0002 80 f8feffff 80 0100000000000001 7f00"},
	// the parent's port, statistics, priority, class 6 and the rest of the quality, priority, identity
	parentDataSet: {"cc00000000000003 0001 0000 ffff 7fffffff 80 0621ffff 80 ab00000000000002"},
	// UTC offset, flags (valid, PTP timescale, traceable), source
	timePropertiesDataSet: {"0025 1c 20"},
	// identity, port, state, and the first of its settings
	portDataSet: {"0100000000000001 0001 09 00", "0100000000000001 0002 06 00"},
	// offset, ingress time
	timeStatus: {"ffffffffffffff9c 18fae27693b40000"},
}

// serve answers as ptp4l does, with TLVs of a type, and returns its socket.
func serve(t *testing.T, answers map[dataSet][]string, tlv uint16) string {
	path := filepath.Join(t.TempDir(), "ptp4l")
	conn, err := net.ListenUnixgram("unixgram", &net.UnixAddr{Name: path})
	if err != nil {
		t.Fatal(err)
	}
	var server sync.WaitGroup
	t.Cleanup(server.Wait)
	t.Cleanup(func() { _ = conn.Close() })
	server.Go(func() {
		for b := make([]byte, 128); ; {
			n, from, err := conn.ReadFromUnix(b)
			if err != nil {
				return
			}
			if n != 54 || b[0] != 0x0D || b[44] != 0 || b[45] != 0 || b[46] != 0 {
				t.Errorf("%x is no GET that stays on the host", b[:n])
			}
			if b[4] != 127 {
				continue
			}
			b[46] = actionResponse
			binary.BigEndian.PutUint16(b[48:], tlv)
			for _, text := range answers[dataSet(binary.BigEndian.Uint16(b[52:]))] {
				data, _ := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
				_, _ = conn.WriteToUnix(append(b[:n:n], data...), from) // The reader may have gone.
			}
		}
	})
	return path
}

// readPatiently allows for a machine too busy to answer in time.
func readPatiently(path string, domain uint8) (r Reading, err error) {
	for range 60 {
		if r, err = Read(path, domain); !errors.Is(err, os.ErrDeadlineExceeded) {
			break
		}
	}
	return r, err
}

func TestReadFindsTheDomainAndTheBestPort(t *testing.T) {
	want := following
	want.Offset = -100 * time.Nanosecond
	for _, domain := range []uint8{127, 0} {
		if got, err := readPatiently(serve(t, boundaryClock, tlvManagement), domain); got != want || err != nil {
			t.Errorf("from domain %d: got %+v, %v\nwant %+v", domain, got, err, want)
		}
	}
}

func TestReadFailsOnABadAnswer(t *testing.T) {
	for want, path := range map[string]string{
		"no such file":     filepath.Join(t.TempDir(), "absent"),
		"management error": serve(t, boundaryClock, 2),
		"has only 2 bytes": serve(t, map[dataSet][]string{defaultDataSet: {"0100"}}, tlvManagement),
	} {
		if _, err := readPatiently(path, 127); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
