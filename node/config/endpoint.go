package config

import (
	"time"

	"github.com/nmosnode/nmosnode/node/internal/is04"
	"github.com/nmosnode/nmosnode/node/internal/settings"
	"github.com/nmosnode/nmosnode/node/is05"
	"github.com/nmosnode/nmosnode/transport/tr02"
)

// Format is the kind of media that an endpoint carries, as IS-04 names it.
type Format string

// The formats.
const (
	FormatVideo Format = "video"
	FormatAudio Format = "audio"
	FormatData  Format = "data"
	FormatMux   Format = "mux"
)

// EndpointConfig holds the keys that senders and receivers share.
type EndpointConfig struct {
	// Label must differ from those of its kind, since the endpoint's id derives from it.
	Label       string `yaml:"label"`
	Description string `yaml:"description"`
	Format      Format `yaml:"format" enum:"video,audio,data,mux"`
	Legs        int    `yaml:"legs" range:"1,2"`
	// Enabled is master_enable until a controller says otherwise.
	Enabled bool `yaml:"enabled"`
	// TransportParams gives each leg's first parameters, which are also what "auto" resolves to.
	TransportParams []is05.Leg   `yaml:"transport_params"`
	SRTP            SRTPConfig   `yaml:"srtp"`
	SRT             SRTConfig    `yaml:"srt"`
	Alarms          AlarmsConfig `yaml:"alarms"`
	// ParameterSets lists the optional sets of IS-05 that the endpoint shows and uses. Nil means both, and empty neither.
	ParameterSets []is05.ParameterSet `yaml:"parameter_sets" enum:"fec,rtcp"`
	// GroupHint is "group:role" (BCP-002-01).
	GroupHint string              `yaml:"group_hint"`
	Tags      map[string][]string `yaml:"tags"`
}

// AlarmsConfig says how long PCM may be silent, and uncompressed video black or frozen, before that is a problem. Zero is for ever.
type AlarmsConfig struct {
	Silence time.Duration `yaml:"silence" range:"0s,24h"`
	Black   time.Duration `yaml:"black" range:"0s,24h"`
	Freeze  time.Duration `yaml:"freeze" range:"0s,24h"`
}

// SenderConfig describes a sender.
type SenderConfig struct {
	EndpointConfig `yaml:",inline"`
	// Input is udp://HOST:PORT, rtp://HOST:PORT, srt://HOST:PORT, file:PATH, -, ffmpeg:PATH, tone, bars, receiver:LABEL or app:NAME.
	Input string `yaml:"input"`
	// InputSDP is a file that describes the media of an RTP input or a relay.
	InputSDP string `yaml:"input_sdp" path:"file"`
	// InputInterface is where a multicast input is joined.
	InputInterface string      `yaml:"input_interface"`
	Loop           bool        `yaml:"loop"`
	Audio          AudioConfig `yaml:"audio"`
	Video          VideoConfig `yaml:"video"`
	Flow           FlowConfig  `yaml:"flow"`
	// SAP announces the SDP while the sender is enabled (RFC 2974).
	SAP bool `yaml:"sap"`
	// Retime has an RTP input of PCM or uncompressed video restamped on TAI and paced, after it has waited for Delay.
	Retime bool          `yaml:"retime"`
	Delay  time.Duration `yaml:"delay" range:"10ms,2s"`
	// BitRate is that of one leg's IP packets in kb/s, for IS-04 and b=AS.
	BitRate int `yaml:"bit_rate" unit:"kb/s" range:"1,400000000"`

	PayloadType *uint8  `yaml:"payload_type" range:"0,127"`
	SSRC        *uint32 `yaml:"ssrc"`
	TTL         uint8   `yaml:"ttl" range:"1,255"`
	DSCP        uint8   `yaml:"dscp" range:"0,63"`
	MTU         int     `yaml:"mtu" range:"576,9216"`
	Burst       int     `yaml:"burst" range:"1,1024"`
	FECProfile  string  `yaml:"fec_profile" enum:"2022-1,2022-5,h701"`
	// Feedback is the model of RFC 5760.
	Feedback string           `yaml:"feedback" enum:"none,reflection,rsi"`
	RTCP     SenderRTCPConfig `yaml:"rtcp"`
}

// AudioConfig describes L16 or L24 audio.
type AudioConfig struct {
	Rate       int           `yaml:"rate" unit:"Hz"`
	Channels   int           `yaml:"channels"`
	Bits       int           `yaml:"bits"`
	PacketTime time.Duration `yaml:"packet_time"`
	// Frequency is the pitch of the tone in Hz.
	Frequency float64 `yaml:"frequency" unit:"Hz"`
}

// VideoConfig describes uncompressed 4:2:2 10-bit video.
type VideoConfig struct {
	Width  int `yaml:"width"`
	Height int `yaml:"height"`
	// Rate counts frames a second, also when they are interlaced: "25", "59.94" or "60000/1001".
	Rate       string `yaml:"rate"`
	Interlaced bool   `yaml:"interlaced"`
	// Layout says that a file or a pipe holds bare frames.
	Layout Layout `yaml:"layout" enum:"uyvp,v210,yuv422p10le,uyvy422"`
	// Colorimetry, TCS and Range say what the samples mean, in the words of ST 2110-20. They change no sample.
	Colorimetry string `yaml:"colorimetry" enum:"BT601,BT709,BT2020,BT2100"`
	TCS         string `yaml:"tcs" enum:"SDR,PQ,HLG"`
	Range       string `yaml:"range" enum:"NARROW,FULLPROTECT,FULL"`
}

// Layout says how the samples of a bare frame of 4:2:2 video lie in a file or a pipe.
type Layout string

// The layouts, by FFmpeg's or GStreamer's names.
const (
	LayoutUYVP        Layout = "uyvp"
	LayoutV210        Layout = "v210"
	LayoutYUV422P10LE Layout = "yuv422p10le"
	LayoutUYVY422     Layout = "uyvy422"
)

// ReceiverConfig describes a receiver.
type ReceiverConfig struct {
	EndpointConfig `yaml:",inline"`
	// Output is rtp://HOST:PORT, udp://HOST:PORT, srt://HOST:PORT, file:PATH, -, discard or app:NAME.
	Output string `yaml:"output"`
	// OutputInterface is where a multicast output is sent.
	OutputInterface string `yaml:"output_interface"`
	// Video has a file or a pipe given bare frames.
	Video ReceiverVideoConfig `yaml:"video"`
	// Splice makes the output one unbroken RTP stream across routes and restarts of the sender.
	Splice bool `yaml:"splice"`
	// SDP is a file that is staged until a controller says otherwise.
	SDP string `yaml:"sdp" path:"file"`
	// MediaTypes, such as "audio/L24", limits what an SDP may describe.
	MediaTypes     []string        `yaml:"media_types"`
	ConstraintSets []ConstraintSet `yaml:"constraint_sets"`

	Redundancy       string        `yaml:"redundancy" enum:"merge,select"`
	MaxSkew          time.Duration `yaml:"max_skew" range:"1us,10s"`
	Delay            time.Duration `yaml:"delay" range:"0s,10s"`
	MaxBlockSize     int           `yaml:"max_block_size" range:"1,1000000"`
	MaxBlockSizeTime time.Duration `yaml:"max_block_size_time" range:"1us,60s"`
	MaxBuffer        ByteSize      `yaml:"max_buffer" range:"64KiB,16GiB"`
	TR02             TR02Config    `yaml:"tr02"`
	RTCP             RTCPConfig    `yaml:"rtcp"`
}

// ReceiverVideoConfig says how a receiver writes uncompressed video. The SDP says what that is.
type ReceiverVideoConfig struct {
	Layout Layout `yaml:"layout" enum:"uyvp,v210,yuv422p10le,uyvy422"`
}

// ByteSize is a number of bytes. The file may give it with a unit, as in 64MiB.
type ByteSize int64

// UnmarshalText reads a size.
func (s *ByteSize) UnmarshalText(text []byte) error {
	return (*settings.ByteSize)(s).UnmarshalText(text)
}

// TR02Config tunes how a receiver selects between its legs (VSF TR-02).
type TR02Config struct {
	AlarmSwitch   tr02.AlarmSwitch `yaml:"alarm_switch"`
	Revert        tr02.Revert      `yaml:"revert"`
	DefaultLeg    int              `yaml:"default_leg" range:"1,2"`
	PassThrough   bool             `yaml:"pass_through"`
	StatusTimeout time.Duration    `yaml:"status_timeout" range:"1s,24h"`
	HoldOff       time.Duration    `yaml:"hold_off" range:"1ms,1h"`
	MediaTimeout  time.Duration    `yaml:"media_timeout" range:"5ms,10s"`
}

// SRTPConfig turns on SRTP and SRTCP for an endpoint.
type SRTPConfig struct {
	// KeyFile holds the master key and salt, joined, in base64 or in hexadecimal.
	KeyFile string `yaml:"key_file" path:"file"`
	Suite   string `yaml:"suite" enum:"AES_CM_128_HMAC_SHA1_80,AES_256_CM_HMAC_SHA1_80,AEAD_AES_128_GCM,AEAD_AES_256_GCM"`
}

// SRTConfig holds what an srt:// input or output must not have in its URL.
type SRTConfig struct {
	// PassphraseFile holds one line of 10 to 80 bytes, and turns on encryption.
	PassphraseFile string `yaml:"passphrase_file" path:"file"`
}

// FlowConfig gives the frame rate, size and bit rate of a sender's flow, for where its SDP does not.
type FlowConfig = is04.FlowHints

// ConstraintSet is one kind of stream that a receiver is meant for (BCP-004-01).
// It advises controllers; docs/discovery.md lists its keys.
type ConstraintSet = is04.ConstraintSet
