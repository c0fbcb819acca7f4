package impair

import (
	"encoding/json"
	"fmt"
	"io"
)

// Stats counts what an emulator has done.
type Stats struct {
	// Streams is indexed by Stream.
	Streams [streams]StreamStats
	// Procedure is zero unless one was asked for.
	Procedure Progress
}

// StreamStats counts the packets of one stream.
type StreamStats struct {
	Received  uint64 `json:"received"`
	Forwarded uint64 `json:"forwarded"`
	// Dropped counts packets lost on purpose, and Overflow those lost for want of room to hold them.
	Dropped  uint64 `json:"dropped"`
	Overflow uint64 `json:"overflow"`
	// Reordered counts packets moved by Reorder or by a procedure.
	Reordered uint64 `json:"reordered"`
}

// Progress says how far a procedure has come.
type Progress struct {
	// Columns and Rows are L and D, zero until parity has been seen for every column.
	Columns int `json:"columns"`
	Rows    int `json:"rows"`
	// Completed counts the rounds done, out of Rounds.
	Completed int `json:"completed"`
	Rounds    int `json:"rounds"`
	// Spoilt counts attempts that were not as the clause says, and were made again: the stream had a
	// gap or a pause, or a column took longer than max-block-size-time by itself.
	Spoilt int `json:"spoilt"`
}

// Done reports whether every round has been made.
func (p Progress) Done() bool { return p.Rounds > 0 && p.Completed == p.Rounds }

// Obstacle says why a procedure is not done.
func (p Progress) Obstacle(c Clause) string {
	switch {
	case p.Rounds == 0:
		return "column FEC for a whole matrix never arrived on the media port + 2"
	case p.Completed == 0 && p.Spoilt > 0 && c == Delayed:
		return "a column takes longer to send than max-block-size-time, or the stream has gaps"
	}
	return fmt.Sprintf("the stream ended after %d of %d rounds", p.Completed, p.Rounds)
}

// MarshalJSON names the streams.
func (s Stats) MarshalJSON() ([]byte, error) {
	return json.Marshal(struct {
		Media     StreamStats `json:"media"`
		Column    StreamStats `json:"column"`
		Row       StreamStats `json:"row"`
		RTCP      StreamStats `json:"rtcp"`
		Procedure Progress    `json:"procedure,omitzero"`
	}{s.Streams[Media], s.Streams[Column], s.Streams[Row], s.Streams[RTCP], s.Procedure})
}

// Print writes the counts as a table.
func (s Stats) Print(w io.Writer) {
	const line = "%-7v %10v %10v %10v %10v %10v\n"
	fmt.Fprintf(w, line, "STREAM", "RECEIVED", "FORWARDED", "DROPPED", "REORDERED", "OVERFLOW")
	for stream, c := range s.Streams {
		fmt.Fprintf(w, line, Stream(stream), c.Received, c.Forwarded, c.Dropped, c.Reordered, c.Overflow)
	}
	if p := s.Procedure; p.Rounds > 0 {
		fmt.Fprintf(w, "(L, D) = (%d, %d), L*D = %d: %d of %d rounds done, %d attempts spoilt\n",
			p.Columns, p.Rows, p.Columns*p.Rows, p.Completed, p.Rounds, p.Spoilt)
	}
}
