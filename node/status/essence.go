package status

// EssenceStatus is what PCM or uncompressed video holds.
type EssenceStatus struct {
	Channels      []ChannelStatus `json:"channels,omitempty" prefix:"channel_" label:"channel" doc:"One for each channel of L16 or L24."`
	SilentSeconds *float64        `json:"silent_seconds,omitempty" help:"How long no channel has reached -60 dBFS."`
	BlackSeconds  *float64        `json:"black_seconds,omitempty" help:"How long the picture has been black. Measured only with alarms.black or alarms.freeze."`
	FrozenSeconds *float64        `json:"frozen_seconds,omitempty" help:"How long the picture has not changed. Measured only with alarms.black or alarms.freeze."`
}

// ChannelStatus describes one channel of audio.
type ChannelStatus struct {
	PeakDBFS float64 `json:"peak_dbfs" help:"The largest sample of the last second or two, in dBFS. Digital silence is -144."`
}
