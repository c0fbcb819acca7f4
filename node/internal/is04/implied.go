package is04

import "slices"

// ReceiverSets returns the constraint sets of a receiver that takes any stream of some media types.
// Controllers that follow BCP-006-01 and BCP-006-04 want to be told that the coding's parameters are free.
func ReceiverSets(mediaTypes []string) []ConstraintSet {
	// A constraint that is empty, but not absent, allows any value (BCP-004-01).
	anyWord, anyNumber := Choice{Enum: []string{}}, Range[int]{Enum: []int{}}
	sets := make([]ConstraintSet, len(mediaTypes))
	for i, mediaType := range mediaTypes {
		s := &sets[i]
		s.Label, s.MediaType.Enum = mediaType, []string{mediaType}
		switch mediaType {
		case mediaTypeJPEGXS:
			s.Profile, s.Level, s.Sublevel, s.PacketMode = anyWord, anyWord, anyWord, anyWord
		case "video/MP2T":
			s.TransportBitRate = anyNumber
		}
	}
	return sets
}

// SenderSet returns the constraint set of a sender that can send only this flow (BCP-004-02), less what Describe assumed.
func SenderSet(source Source, flow Flow, assumed []string) ConstraintSet {
	s := ConstraintSet{Label: flow.MediaType, MediaType: Choice{Enum: []string{flow.MediaType}}}
	known := func(key string) bool { return !slices.Contains(assumed, key) }
	if known("grain_rate") {
		s.GrainRate = only(flow.GrainRate)
	}
	if flow.Picture != nil && known("frame_width") && known("frame_height") {
		s.FrameWidth, s.FrameHeight = only(flow.FrameWidth), only(flow.FrameHeight)
	}
	s.ChannelCount, s.SampleRate, s.SampleDepth = only(len(source.Channels)), only(flow.SampleRate), only(flow.BitDepth)
	return s
}

// only constrains a number to one value, unless that is zero.
func only[T int | Rational](value T) Range[T] {
	if value == *new(T) {
		return Range[T]{}
	}
	return Range[T]{Enum: []T{value}}
}
