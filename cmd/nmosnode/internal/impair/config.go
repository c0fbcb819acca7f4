// Package impair is the network emulator of the H.701 test system: it loses, reorders and delays the
// packets of one leg. Emulator makes the decisions, from packets and a time; Relay puts it between sockets.
package impair

import (
	"errors"
	"fmt"
	"time"
)

// Stream is one of a leg's flows.
type Stream uint8

// The streams of a leg.
const (
	Media Stream = iota
	Column
	Row
	RTCP
	streams
)

// String names the stream.
func (s Stream) String() string {
	return [streams]string{"media", "column", "row", "rtcp"}[s]
}

// PortOffset returns the distance of the stream's port from the media's.
func (s Stream) PortOffset() uint16 {
	return [streams]uint16{0, 2, 4, 1}[s]
}

// Config says what the network does. The zero value passes everything at once.
type Config struct {
	// Seed fixes every random choice. Each stream draws by itself, so the same seed treats
	// the n-th packet of a stream alike however the streams interleave.
	Seed uint64
	// Loss is the probability that a packet is lost.
	Loss float64
	// BurstLength packets in a row are lost: starting at any packet with probability Burst,
	// and as the last of every BurstEvery media packets.
	BurstLength int
	Burst       float64
	BurstEvery  int
	// Reorder is the probability that a packet is overtaken by the next 1 to ReorderDepth of its stream.
	Reorder      float64
	ReorderDepth int
	// MediaOnly exempts the other streams from Loss, Burst and Reorder.
	MediaOnly bool
	// Each packet takes Delay plus a uniform share of Jitter, so jitter can reorder.
	Delay, Jitter time.Duration
	Outage        Outage
	Procedure     Procedure
	// Drop, if set, loses the packets for which it returns true. It sees every packet.
	Drop func(s Stream, packet []byte) bool
}

// Outage loses everything for Length, starting After the first packet and then, if set, Every so often.
type Outage struct {
	After, Length, Every time.Duration
}

func (o Outage) covers(elapsed time.Duration) bool {
	elapsed -= o.After
	if o.Every > 0 && elapsed > 0 {
		elapsed %= o.Every
	}
	return elapsed >= 0 && elapsed < o.Length
}

// Clause names a test procedure of the H.701 conformance specification.
type Clause string

// The procedures for receivers.
const (
	OutOfOrder Clause = "9.7.2"
	Delayed    Clause = "9.7.3"
	Bursts     Clause = "9.7.4"
)

// Procedure is a test to run on the stream. It takes L, D and the place of the matrix from the column
// parity. Row parity is discarded, since it would repair what the test means the columns to.
type Procedure struct {
	Clause Clause
	// MaxBlockSize belongs to OutOfOrder, and MaxBlockSizeTime to Delayed.
	MaxBlockSize     int
	MaxBlockSizeTime time.Duration
	// Rounds is how often it is done, each time one packet further into the matrix.
	// Zero means what the clause asks: once, or L x (D-1) + 1 times for Bursts.
	Rounds int
}

// maxDepth keeps a displaced packet within half the sequence space.
const maxDepth = 30000

// Validate reports the first setting that makes no sense.
func (c *Config) Validate() error {
	for _, p := range []float64{c.Loss, c.Burst, c.Reorder} {
		if !(p >= 0 && p <= 1) {
			return fmt.Errorf("a probability of %g%% is not between 0 and 100%%", p*100)
		}
	}
	switch o := c.Outage; {
	case min(c.Delay, c.Jitter, o.After, o.Length, o.Every) < 0 || c.BurstEvery < 0:
		return errors.New("times and counts cannot be negative")
	case (c.Burst > 0 || c.BurstEvery > 0) && c.BurstLength < 1:
		return errors.New("a burst must be at least 1 packet long")
	case c.BurstEvery > 0 && c.BurstEvery <= c.BurstLength:
		return fmt.Errorf("a burst of %d in every %d packets leaves none", c.BurstLength, c.BurstEvery)
	case c.Reorder > 0 && (c.ReorderDepth < 1 || c.ReorderDepth > maxDepth):
		return fmt.Errorf("the reorder depth must be 1 to %d packets", maxDepth)
	case o.Length == 0 && (o.After > 0 || o.Every > 0):
		return errors.New("an outage needs a length")
	case o.Every > 0 && o.Every <= o.Length:
		return fmt.Errorf("an outage of %v in every %v never ends", o.Length, o.Every)
	}
	return c.Procedure.validate()
}

func (p Procedure) validate() error {
	switch {
	case p.Clause != "" && p.Clause != OutOfOrder && p.Clause != Delayed && p.Clause != Bursts:
		return fmt.Errorf("unknown procedure %q: choose %s, %s or %s", p.Clause, OutOfOrder, Delayed, Bursts)
	case p.Clause == OutOfOrder && (p.MaxBlockSize < 1 || p.MaxBlockSize > maxDepth):
		return fmt.Errorf("procedure %s needs the receiver's max-block-size, 1 to %d packets", p.Clause, maxDepth)
	case p.Clause == Delayed && p.MaxBlockSizeTime <= 0:
		return fmt.Errorf("procedure %s needs the receiver's max-block-size-time", p.Clause)
	case p.Clause != OutOfOrder && p.MaxBlockSize != 0:
		return fmt.Errorf("max-block-size belongs to procedure %s", OutOfOrder)
	case p.Clause != Delayed && p.MaxBlockSizeTime != 0:
		return fmt.Errorf("max-block-size-time belongs to procedure %s", Delayed)
	case p.Rounds < 0 || p.Rounds > 0 && p.Clause == "":
		return errors.New("rounds must be a positive count, and need a procedure")
	}
	return nil
}
