package ptp

import (
	"crypto/rand"
	"encoding/binary"
	"errors"
	"net"
	"os"
	"runtime"
	"time"
)

// answerTime is how long ptp4l may take over one answer.
const answerTime = 250 * time.Millisecond

// domains counts those that IEEE 1588-2008 allows.
const domains = 128

// Read asks the ptp4l at a socket for its state. domain is the likeliest: ptp4l ignores any but its own.
// Each call has a socket of its own, so a restart of ptp4l or a late answer does not reach the next.
func Read(path string, domain uint8) (Reading, error) {
	if runtime.GOOS != "linux" {
		return Reading{}, errors.New("linuxptp runs only on Linux")
	}
	// An abstract address needs no directory that both may use, which a confined service lacks.
	local := &net.UnixAddr{Name: "@nmosnode-ptp-" + rand.Text()}
	conn, err := net.DialUnix("unixgram", local, &net.UnixAddr{Name: path})
	if err != nil {
		return Reading{}, err
	}
	defer conn.Close()
	s := session{conn: conn}
	return s.read(domain)
}

type session struct {
	conn    net.Conn
	reading Reading
	buffer  [256]byte
}

func (s *session) read(domain uint8) (Reading, error) {
	own, err := s.get(defaultDataSet, 1, domain)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		all := make([]uint8, domains)
		for i := range all {
			all[i] = uint8(i)
		}
		own, err = s.get(defaultDataSet, 1, all...)
	}
	if err != nil {
		return Reading{}, err
	}
	ports := int(binary.BigEndian.Uint16(own[2:]))
	_, err = s.get(portDataSet, ports, s.reading.Domain)
	for _, set := range []dataSet{parentDataSet, timePropertiesDataSet, timeStatus} {
		if err == nil {
			_, err = s.get(set, 1, s.reading.Domain)
		}
	}
	return s.reading, err
}

// get asks for a data set in some domains, takes so many answers, and returns the last.
func (s *session) get(set dataSet, answers int, domains ...uint8) (data []byte, err error) {
	if err := s.conn.SetDeadline(time.Now().Add(answerTime)); err != nil {
		return nil, err
	}
	for _, domain := range domains {
		if _, err := s.conn.Write(request(domain, set)); err != nil {
			return nil, err
		}
	}
	for answers > 0 {
		n, err := s.conn.Read(s.buffer[:])
		if err != nil {
			return nil, err
		}
		var got dataSet
		if got, data, err = parseResponse(s.buffer[:n]); err != nil {
			return nil, err
		}
		if got == set {
			s.reading.take(set, data)
			answers--
		}
	}
	return data, nil
}
