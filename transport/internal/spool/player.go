// Package spool keeps files and pipes, which may block, away from the packet loops.
// Each has a goroutine of its own, and a bounded buffer between that and the loop.
package spool

import (
	"io"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/essence"
)

// Packets cross to the loop in chunks, so that the reader wakes rarely.
const (
	chunks       = 32
	chunkPackets = 256
	chunkTime    = 20 * time.Millisecond
)

type chunk struct {
	data    []byte
	packets []essence.Packet
	err     error // follows the packets
}

// Player reads timed packets ahead of their time.
type Player struct {
	full, free chan *chunk
	stop, done chan struct{}

	current *chunk
	index   int
}

// Play opens an input and reads it ahead. It calls fed, on its own goroutine, when there is more.
// A pipe's writer may pause at any time, so nothing is kept back while a pipe is being read.
func Play(open func() (io.ReadCloser, error), pipe bool, parse func(io.Reader) essence.Reader, fed func()) *Player {
	p := &Player{
		full: make(chan *chunk, chunks), free: make(chan *chunk, chunks),
		stop: make(chan struct{}), done: make(chan struct{}),
	}
	for range chunks {
		p.free <- new(chunk)
	}
	go func() {
		defer close(p.done)
		r, err := open()
		if err != nil {
			p.full <- &chunk{err: err}
			fed()
			return
		}
		read := make(chan struct{})
		go func() {
			defer close(read)
			(&filler{Player: p, source: r, pipe: pipe, fed: fed}).run(parse)
		}()
		select {
		case <-read:
		case <-p.stop:
		}
		r.Close() // wakes a blocked read
		<-read
	}()
	return p
}

// filler is the reading side of a Player.
type filler struct {
	*Player
	source io.Reader
	pipe   bool
	fed    func()
	chunk  *chunk // nil once the Player has stopped
}

func (f *filler) run(parse func(io.Reader) essence.Reader) {
	source := f.source
	if f.pipe {
		source = f
	}
	r := parse(source)
	var scratch []byte
	for f.take(); f.chunk != nil; {
		packet, err := r.Next(scratch[:0])
		c := f.chunk // reading may have changed it
		if c == nil {
			return
		}
		if c.err = err; err != nil {
			f.give()
			return
		}
		// If append moves the data, earlier payloads stay valid where they are.
		scratch, c.data = packet.Payload, append(c.data, packet.Payload...)
		packet.Payload = c.data[len(c.data)-len(scratch):]
		c.packets = append(c.packets, packet)
		if len(c.packets) == chunkPackets || packet.At-c.packets[0].At >= chunkTime {
			f.give()
			f.take()
		}
	}
}

// Read reads the source, which may block, after giving the loop what is ready.
func (f *filler) Read(b []byte) (int, error) {
	if f.chunk != nil && len(f.chunk.packets) > 0 {
		f.give()
		f.take()
	}
	return f.source.Read(b)
}

func (f *filler) give() {
	f.full <- f.chunk
	f.fed()
}

func (f *filler) take() {
	select {
	case c := <-f.free:
		f.chunk, c.data, c.packets = c, c.data[:0], c.packets[:0]
	case <-f.stop:
		f.chunk = nil
	}
}

// Next returns the next packet, which is valid until the next call; nil if none has been read
// yet; or the error that ended the input. It never blocks.
func (p *Player) Next() (*essence.Packet, error) {
	for {
		if c := p.current; c != nil {
			if p.index < len(c.packets) {
				p.index++
				return &c.packets[p.index-1], nil
			}
			if c.err != nil {
				return nil, c.err
			}
			p.free <- c
			p.current = nil
		}
		select {
		case p.current = <-p.full:
			p.index = 0
		default:
			return nil, nil
		}
	}
}

// Close stops the reading and closes the input. Call it once.
func (p *Player) Close() {
	close(p.stop)
	<-p.done
}
