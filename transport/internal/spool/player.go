// Package spool keeps whatever may block (files, pipes, and a program's own code) away from the packet loops.
// Each has a goroutine of its own, and a bounded buffer between that and the loop.
package spool

import (
	"context"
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

// add appends a copy of a packet. If that moves the data, earlier payloads stay valid where they are.
func (c *chunk) add(packet essence.Packet) {
	start := len(c.data)
	c.data = append(c.data, packet.Payload...)
	packet.Payload = c.data[start:]
	c.packets = append(c.packets, packet)
}

// Player reads packets ahead of the loop.
type Player struct {
	full, free chan *chunk
	cancel     context.CancelFunc
	done       chan struct{}

	current *chunk
	index   int
}

// play starts a Player whose goroutine runs fill.
func play(onRead func(), fill func(*filler)) *Player {
	ctx, cancel := context.WithCancel(context.Background())
	p := &Player{full: make(chan *chunk, chunks), free: make(chan *chunk, chunks), cancel: cancel, done: make(chan struct{})}
	for range chunks {
		p.free <- new(chunk)
	}
	go func() {
		defer close(p.done)
		fill(&filler{Player: p, ctx: ctx, onRead: onRead})
	}()
	return p
}

// Play opens an input and reads it ahead, up to its first error. It calls onRead, on its own goroutine, when
// there is more. A pipe's writer may pause at any time, so nothing is kept back while a pipe is being read.
func Play(open func() (io.ReadCloser, error), pipe bool, parse func(io.Reader) essence.Reader, onRead func()) *Player {
	return play(onRead, func(f *filler) {
		r, err := open()
		if err != nil {
			f.chunk = <-f.free
			f.chunk.err = err
			f.give()
			return
		}
		f.source = r
		source := f.source
		if pipe {
			source = f
		}
		read := make(chan struct{})
		go func() {
			defer close(read)
			f.run(parse(source))
		}()
		select {
		case <-read:
		case <-f.ctx.Done():
		}
		r.Close() // wakes a blocked read
		<-read
	})
}

// filler is the reading side of a Player.
type filler struct {
	*Player
	ctx    context.Context
	source io.Reader
	onRead func()
	chunk  *chunk // nil once the Player has stopped
}

func (f *filler) run(r essence.Reader) {
	var scratch []byte
	for f.take(); f.chunk != nil; {
		packet, err := r.Next(scratch[:0])
		c := f.chunk // reading may have changed it
		if c == nil {
			return
		}
		if err != nil {
			c.err = err
			f.give()
			return
		}
		scratch = packet.Payload
		c.add(packet)
		if len(c.packets) == chunkPackets || packet.At-c.packets[0].At >= chunkTime {
			f.exchange()
		}
	}
}

// Read reads the source, which may block, after giving the loop what is ready.
func (f *filler) Read(b []byte) (int, error) {
	if f.chunk != nil && len(f.chunk.packets) > 0 {
		f.exchange()
	}
	return f.source.Read(b)
}

// exchange gives the loop the chunk, and waits for an empty one.
func (f *filler) exchange() {
	f.give()
	f.take()
}

func (f *filler) give() {
	f.full <- f.chunk
	f.onRead()
}

func (f *filler) take() {
	select {
	case c := <-f.free:
		*c = chunk{data: c.data[:0], packets: c.packets[:0]}
		f.chunk = c
	case <-f.ctx.Done():
		f.chunk = nil
	}
}

// Next returns the next packet, which is valid until the next call; nil if none has been read
// yet; or, once, an error of the input. It never blocks.
func (p *Player) Next() (*essence.Packet, error) {
	for {
		if c := p.current; c != nil {
			if p.index < len(c.packets) {
				p.index++
				return &c.packets[p.index-1], nil
			}
			err := c.err
			p.free <- c
			p.current = nil
			if err != nil {
				return nil, err
			}
		}
		select {
		case p.current = <-p.full:
			p.index = 0
		default:
			return nil, nil
		}
	}
}

// Close stops the reading and waits for it.
func (p *Player) Close() {
	p.cancel()
	<-p.done
}
