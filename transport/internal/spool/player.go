// Package spool keeps whatever may block (files, pipes, and a program's own code) away from the packet loops.
// Each has a goroutine of its own, and a bounded buffer between that and the loop.
package spool

import (
	"errors"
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
	reading
	full, free chan *chunk

	current *chunk
	index   int
}

// play starts a Player whose goroutine runs fill.
func play(onRead func(), patience time.Duration, fill func(*filler)) *Player {
	p := &Player{full: make(chan *chunk, chunks), free: make(chan *chunk, chunks)}
	for range chunks {
		p.free <- new(chunk)
	}
	p.start(patience, func() { fill(&filler{Player: p, onRead: onRead}) })
	return p
}

// filler is the reading side of a Player.
type filler struct {
	*Player
	onRead func()
	chunk  *chunk // nil once the Player has stopped
}

// run passes on the packets of one stream, and returns the error that ends it.
func (f *filler) run(r essence.Reader) error {
	var scratch []byte
	for f.chunk != nil {
		packet, err := r.Next(scratch[:0])
		if f.chunk == nil || err != nil { // Reading may have changed the chunk.
			return err
		}
		f.notePlayed()
		scratch = packet.Payload
		f.put(packet)
	}
	return nil
}

// put adds a copy of a packet to the chunk, and passes that on once it is full.
func (f *filler) put(packet essence.Packet) {
	c := f.chunk
	if c.add(packet); len(c.packets) == chunkPackets || packet.At-c.packets[0].At >= chunkTime {
		f.exchange()
	}
}

// end tells the loop how a stream ended, unless that is no news.
func (f *filler) end(err error) {
	if f.ctx.Err() != nil {
		f.chunk = nil
		return
	}
	was := f.Err()
	news := f.played || was == nil || !errors.Is(err, io.EOF) && was.Error() != err.Error()
	if f.played = false; !errors.Is(err, io.EOF) {
		f.setErr(err)
	}
	if news {
		f.chunk.err = err
		f.exchange()
	}
}

// exchange gives the loop the chunk, and waits for an empty one.
func (f *filler) exchange() {
	f.give()
	f.take()
}

func (f *filler) give() {
	f.full <- f.chunk
	if f.ctx.Err() == nil { // After Close, the loop may be gone.
		f.onRead()
	}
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
// yet; or, once, the error that ended a stream. Packets after that are timed anew. It never blocks.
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
