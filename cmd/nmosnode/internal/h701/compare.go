package h701

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"iter"
	"slices"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/capture"
)

// Side is one of the two recordings of a comparison.
type Side struct {
	File io.ReaderAt
	Filter
}

// CompareOptions relaxes a comparison.
type CompareOptions struct {
	// Overlap compares only the stretch that both recordings hold.
	Overlap bool
	// IgnoreSSRC allows for receivers that do not restore the SSRC, which parity does not cover.
	IgnoreSSRC bool
	// Payloads compares the payloads alone, in order, for receivers that number packets anew.
	// It is implied when the received side is not RTP.
	Payloads bool
}

// Comparison is the outcome of Compare.
type Comparison struct {
	Passed bool `json:"passed"`
	// Payloads says that headers were not compared.
	Payloads bool `json:"payloads_only"`
	// Sent counts the packets sent, and Identical those of them that the receiver delivered unchanged.
	Sent      int `json:"sent"`
	Identical int `json:"identical"`
	// Before and After count packets sent before the first that was received, and after the last.
	Before int `json:"before"`
	After  int `json:"after"`
	// Missing packets were sent between those, and not received. Its frames are those of the sent capture.
	Missing *Offender `json:"missing,omitempty"`
	// Different packets were changed, and Unsent ones are not in the sent capture at all.
	Different *Offender `json:"different,omitempty"`
	Unsent    *Offender `json:"unsent,omitempty"`
	// Repeated and Reordered packets are no failure: H.701 asks only that each is recovered.
	Repeated  int `json:"repeated"`
	Reordered int `json:"reordered"`
}

var errUnrelated = errors.New("the two recordings have no packet in common")

// Compare makes the binary comparison of clause 9.7, between the media that was sent and what a
// receiver delivered. The received side may be RTP, bare UDP, or a file of payloads.
func Compare(sent, received Side, o CompareOptions) (*Comparison, error) {
	from, err := pick(sent, false)
	if err != nil {
		return nil, fmt.Errorf("sent: %w", err)
	}
	to, err := pick(received, true)
	c := &Comparison{Payloads: o.Payloads || to == nil || !to.isRTP()}
	switch {
	case errors.Is(err, capture.ErrFormat):
		err = c.comparePayloads(packets(sent, from), fileBytes(received.File), o.Overlap)
	case err != nil:
		return nil, fmt.Errorf("received: %w", err)
	case sent.File == received.File && from.flowKey == to.flowKey:
		return nil, errors.New("both sides are the same stream: choose them by port or address")
	case c.Payloads:
		err = c.comparePayloads(packets(sent, from), payloads(packets(received, to), to.isRTP()), o.Overlap)
	default:
		err = c.comparePackets(packets(sent, from), packets(received, to), o)
	}
	if err != nil {
		return nil, err
	}
	c.Passed = cmp.Or(c.Missing, c.Different, c.Unsent) == nil && (o.Overlap || c.Before+c.After == 0)
	return c, nil
}

// pick returns the one media flow that a side names.
func pick(s Side, bare bool) (*flow, error) {
	flows, err := survey(s.File)
	if err != nil {
		return nil, err
	}
	media := slices.DeleteFunc(slices.Clone(flows), func(f *flow) bool {
		return !s.matches(f.destination) || f.parity ||
			!f.isRTP() && (!bare || s.Port == 0 && !f.mostly(f.transport))
	})
	switch len(media) {
	case 0:
		return nil, notFound(flows, s.Filter)
	case 1:
		return media[0], nil
	}
	return nil, fmt.Errorf("choose one stream by port or address: the capture has %s", describe(media))
}

type datagrams = iter.Seq2[*capture.Datagram, error]

// packets yields a flow's datagrams. Those of an RTP flow are long enough for the header.
func packets(s Side, f *flow) datagrams {
	return func(yield func(*capture.Datagram, error) bool) {
		for d, err := range capture.Datagrams(s.File) {
			if err == nil {
				if keyOf(d) != f.flowKey || f.isRTP() && (len(d.Payload) < rtpHeader || isRTCP(d.Payload)) {
					continue
				}
				err = d.Cut()
				if d.Fragmented {
					err = fmt.Errorf("frame %d is an IP fragment, which cannot be compared", d.Frame)
				}
			}
			if !yield(d, err) || err != nil {
				return
			}
		}
	}
}

// Print writes the comparison as text.
func (c *Comparison) Print(w io.Writer) {
	what := "packets"
	if c.Payloads {
		what = "payloads"
	}
	fmt.Fprintf(w, "%d of the %d %s sent were delivered unchanged.\n", c.Identical, c.Sent, what)
	for _, kind := range []struct {
		name, side string
		first      *Offender
	}{{"missing", "sent", c.Missing}, {"different", "received", c.Different}, {"never sent", "received", c.Unsent}} {
		if kind.first == nil {
			continue
		}
		if c.Payloads {
			kind.side = "sent"
		}
		fmt.Fprintf(w, "%d %s; the first at %s frame %d, sequence number %d: %s\n",
			kind.first.Count, kind.name, kind.side, kind.first.Frame, kind.first.Sequence, kind.first.Reason)
	}
	if c.Before+c.After > 0 {
		fmt.Fprintf(w, "%d were sent before the first one received, and %d after the last (--overlap allows this).\n", c.Before, c.After)
	}
	if c.Repeated+c.Reordered > 0 {
		fmt.Fprintf(w, "%d were delivered again, and %d out of order.\n", c.Repeated, c.Reordered)
	}
	fmt.Fprintln(w, outcome(c.Passed))
}
