package rtcp

import (
	"cmp"
	"slices"
	"time"

	pion "github.com/pion/rtcp"

	"github.com/nmosnode/nmosnode/transport/internal/mono"
	"github.com/nmosnode/nmosnode/transport/rsi"
	"github.com/nmosnode/nmosnode/transport/tr02"
)

const (
	defaultForwardRate = 2000
	// minForwardBytes is the allowance each second, however slow the session.
	minForwardBytes = 16_000
	// forwardBurst is how much of the allowance can be spent at once.
	forwardBurst = time.Second
	// maxForwarded is the largest datagram passed on: what a 1,500-byte MTU holds.
	maxForwarded = 1472
	// maxPassed bounds others' packets in one compound packet. The rest is for a report,
	// the longest CNAME and a minimal summary.
	maxPassed = 1000
	// maxAppended bounds them beside a full summary.
	maxAppended = 256
	// passDelay is the longest that others' packets wait to share a datagram.
	passDelay = 50 * time.Millisecond
)

// limiter bounds what is forwarded, in packets and in bytes.
type limiter struct {
	counters *SessionStats
	// packets is the most in a second.
	packets int
	// spent is the time up to which the allowance is used.
	spent time.Duration
}

func newLimiter(e *endpoint, packets int) limiter {
	return limiter{counters: &e.counters, packets: cmp.Or(max(packets, 0), defaultForwardRate), spent: mono.LongAgo}
}

// allow counts a datagram as forwarded or not. byteRate is the most bytes in a second.
func (l *limiter) allow(now time.Duration, size int, byteRate float64) bool {
	cost := max(1/float64(l.packets), float64(size)/max(byteRate, minForwardBytes))
	spent := max(l.spent, now-forwardBurst) + time.Duration(cost*float64(time.Second))
	if spent > now || size > maxForwarded {
		l.counters.RateLimited++
		return false
	}
	l.spent = spent
	l.counters.Forwarded++
	return true
}

// processing returns what the rules do with a type of packet, beyond what a summary says of it
// (RFC 5760 10.1). Reports and summaries never pass as they are, whatever the rules.
func processing(rules []rsi.Rule, part pion.RawPacket) rsi.Processing {
	kind := part.Header().Type
	i := slices.IndexFunc(rules, func(r rsi.Rule) bool { return r.Type == kind })
	switch {
	case i < 0, isReport(part), kind == rsi.Type:
		return rsi.Terminate
	case kind == pion.TypeSourceDescription && rules[i].Processing == rsi.Aggregate:
		return rsi.Terminate // the group size and the collision list are its aggregate
	case part.Header().Padding:
		return rsi.Terminate // padding is legal only at the end of a datagram
	}
	return rules[i].Processing
}

// forSender returns what a summary would lose on the way to the Media Sender: TR-02 status
// with its owner's name, the BYEs that end it, and what the rules do not terminate.
func forSender(c *compound, rules []rsi.Rule) []byte {
	var out []byte
	for _, status := range c.partB {
		if cname := c.cname(status.SSRC); cname != "" {
			out = appendPackets(out, pion.NewCNAMESourceDescription(status.SSRC, cname))
		}
	}
	for _, part := range c.parts {
		status := tr02.Name(part) == tr02.NamePartB || part.Header().Type == pion.TypeGoodbye
		if status && !part.Header().Padding || processing(rules, part) != rsi.Terminate {
			out = append(out, part...)
		}
	}
	return out
}

// batch holds others' packets until they fill a datagram or have waited long enough.
type batch struct {
	packets []byte
	since   time.Duration
	flush   func(now time.Duration, packets []byte)
}

// add reports false if the packets could not fit a datagram.
func (b *batch) add(now time.Duration, packets []byte) bool {
	if len(packets) > maxPassed {
		return false
	}
	if len(b.packets)+len(packets) > maxPassed {
		b.advance(now, true)
	}
	if len(b.packets) == 0 {
		b.since = now
	}
	b.packets = append(b.packets, packets...)
	return true
}

// advance sends what has waited, or with force whatever there is, and returns the next deadline.
func (b *batch) advance(now time.Duration, force bool) time.Duration {
	if len(b.packets) == 0 {
		return mono.Never
	}
	if !force && now < b.since+passDelay {
		return b.since + passDelay
	}
	b.flush(now, b.packets)
	b.packets = b.packets[:0]
	return mono.Never
}
