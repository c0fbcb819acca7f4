package is04

import (
	"cmp"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/nmosnode/nmosnode/node/internal/settings"
)

// Rational is a rate.
type Rational struct {
	Numerator   int `json:"numerator"`
	Denominator int `json:"denominator"`
}

// UnmarshalText reads a rate from the configuration.
func (r *Rational) UnmarshalText(text []byte) error {
	rate, err := settings.ParseRate(string(text))
	*r = Rational(rate)
	return err
}

func (r Rational) compare(s Rational) int {
	return cmp.Compare(int64(r.Numerator)*int64(s.Denominator), int64(s.Numerator)*int64(r.Denominator))
}

// Caps says what a receiver takes, or what a sender may send. Version is set along with ConstraintSets.
type Caps struct {
	MediaTypes     []string        `json:"media_types,omitempty"` // of a receiver
	ConstraintSets []ConstraintSet `json:"constraint_sets,omitempty"`
	Version        string          `json:"version,omitempty"`
}

// KnownMediaTypes returns what a receiver lists when nothing limits it. It takes other payloads
// too, but IS-04 has no way to say so that controllers accept.
func KnownMediaTypes(format Format) []string {
	switch format {
	case FormatVideo:
		return []string{"video/raw", "video/jxsv", "video/H264", "video/H265", "video/vc2"}
	case FormatAudio:
		return []string{"audio/L24", "audio/L16", "audio/L20", "audio/L8", "audio/AM824"}
	case FormatData:
		return []string{"video/smpte291"}
	}
	return []string{"video/SMPTE2022-6", "video/MP2T"}
}

// Choice constrains a parameter to a list of values.
type Choice struct {
	Enum []string `yaml:"enum" json:"enum,omitempty"`
}

// Range constrains a number to a list of values, to inclusive bounds, or to both.
type Range[T int | float64 | Rational] struct {
	Enum    []T `yaml:"enum" json:"enum,omitempty"`
	Minimum *T  `yaml:"minimum" json:"minimum,omitempty"`
	Maximum *T  `yaml:"maximum" json:"maximum,omitempty"`
}

// ConstraintSet is one kind of stream that a receiver is meant for (BCP-004-01). Its keys are
// those of the NMOS Capabilities register, which the configuration writes without their prefixes.
// The tag "only" names the one format that a key applies to.
type ConstraintSet struct {
	Label      string `yaml:"label" json:"urn:x-nmos:cap:meta:label,omitempty"`
	Preference *int   `yaml:"preference" range:"-100,100" json:"urn:x-nmos:cap:meta:preference,omitempty"`
	Enabled    *bool  `yaml:"enabled" json:"urn:x-nmos:cap:meta:enabled,omitempty"`

	MediaType  Choice          `yaml:"media_type" json:"urn:x-nmos:cap:format:media_type,omitzero"`
	GrainRate  Range[Rational] `yaml:"grain_rate" json:"urn:x-nmos:cap:format:grain_rate,omitzero"`
	BitRate    Range[int]      `yaml:"bit_rate" unit:"kb/s" json:"urn:x-nmos:cap:format:bit_rate,omitzero"`
	SenderType Choice          `yaml:"st2110_21_sender_type" json:"urn:x-nmos:cap:transport:st2110_21_sender_type,omitzero"`
	// TransportBitRate counts the IP packets, where BitRate counts the essence.
	TransportBitRate Range[int] `yaml:"transport_bit_rate" unit:"kb/s" json:"urn:x-nmos:cap:transport:bit_rate,omitzero"`

	FrameWidth             Range[int] `yaml:"frame_width" only:"video" json:"urn:x-nmos:cap:format:frame_width,omitzero"`
	FrameHeight            Range[int] `yaml:"frame_height" only:"video" json:"urn:x-nmos:cap:format:frame_height,omitzero"`
	InterlaceMode          Choice     `yaml:"interlace_mode" only:"video" json:"urn:x-nmos:cap:format:interlace_mode,omitzero"`
	Colorspace             Choice     `yaml:"colorspace" only:"video" json:"urn:x-nmos:cap:format:colorspace,omitzero"`
	TransferCharacteristic Choice     `yaml:"transfer_characteristic" only:"video" json:"urn:x-nmos:cap:format:transfer_characteristic,omitzero"`
	ColorSampling          Choice     `yaml:"color_sampling" only:"video" json:"urn:x-nmos:cap:format:color_sampling,omitzero"`
	ComponentDepth         Range[int] `yaml:"component_depth" only:"video" json:"urn:x-nmos:cap:format:component_depth,omitzero"`
	Profile                Choice     `yaml:"profile" only:"video" json:"urn:x-nmos:cap:format:profile,omitzero"`
	Level                  Choice     `yaml:"level" only:"video" json:"urn:x-nmos:cap:format:level,omitzero"`
	Sublevel               Choice     `yaml:"sublevel" only:"video" json:"urn:x-nmos:cap:format:sublevel,omitzero"`
	PacketMode             Choice     `yaml:"packet_transmission_mode" only:"video" json:"urn:x-nmos:cap:transport:packet_transmission_mode,omitzero"`

	ChannelCount  Range[int]      `yaml:"channel_count" only:"audio" json:"urn:x-nmos:cap:format:channel_count,omitzero"`
	SampleRate    Range[Rational] `yaml:"sample_rate" unit:"Hz" only:"audio" json:"urn:x-nmos:cap:format:sample_rate,omitzero"`
	SampleDepth   Range[int]      `yaml:"sample_depth" only:"audio" json:"urn:x-nmos:cap:format:sample_depth,omitzero"`
	PacketTime    Range[float64]  `yaml:"packet_time" only:"audio" json:"urn:x-nmos:cap:transport:packet_time,omitzero"`
	MaxPacketTime Range[float64]  `yaml:"max_packet_time" only:"audio" json:"urn:x-nmos:cap:transport:max_packet_time,omitzero"`
}

// constraint is a Choice or a Range.
type constraint interface {
	given() bool
	// impossible reports whether the bounds are the wrong way round.
	impossible() bool
}

func (c Choice) given() bool      { return len(c.Enum) > 0 }
func (c Choice) impossible() bool { return false }

func (r Range[T]) given() bool { return len(r.Enum) > 0 || r.Minimum != nil || r.Maximum != nil }

func (r Range[T]) impossible() bool {
	if r.Minimum == nil || r.Maximum == nil {
		return false
	}
	switch least := any(*r.Minimum).(type) {
	case int:
		return least > any(*r.Maximum).(int)
	case float64:
		return least > any(*r.Maximum).(float64)
	}
	return any(*r.Minimum).(Rational).compare(any(*r.Maximum).(Rational)) > 0
}

// Check reports why the set breaks BCP-004-01, if it does, on a receiver of format and mediaTypes.
func (s ConstraintSet) Check(format Format, mediaTypes []string) error {
	given := false
	for _, field := range reflect.VisibleFields(reflect.TypeOf(s)) {
		c, isConstraint := reflect.ValueOf(s).FieldByIndex(field.Index).Interface().(constraint)
		switch key, only := field.Tag.Get("yaml"), field.Tag.Get("only"); {
		case !isConstraint || !c.given():
			continue
		case only != "" && format != Format("urn:x-nmos:format:"+only):
			return fmt.Errorf("%s applies only to %s", key, only)
		case c.impossible():
			return fmt.Errorf("the minimum of %s is above its maximum", key)
		}
		given = true
	}
	if !given {
		return errors.New("constrains nothing: give a parameter such as media_type: {enum: [...]}")
	}
	for _, mediaType := range s.MediaType.Enum {
		if !slices.Contains(mediaTypes, mediaType) {
			return fmt.Errorf("media_type %q is not among the receiver's: %s", mediaType, strings.Join(mediaTypes, ", "))
		}
	}
	return nil
}
