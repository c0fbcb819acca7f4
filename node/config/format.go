// Package config describes a node, and makes the checks that need no network.
package config

// Format is the kind of media that an endpoint carries, as IS-04 names it.
type Format string

// The formats.
const (
	FormatVideo Format = "video"
	FormatAudio Format = "audio"
	FormatData  Format = "data"
	FormatMux   Format = "mux"
)
