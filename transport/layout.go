package transport

import "github.com/nmosnode/nmosnode/transport/internal/pixel"

// Layout says how the samples of a bare frame of 4:2:2 video lie in a file or a pipe. Zero is none.
type Layout uint8

// The layouts, by FFmpeg's or GStreamer's names.
const (
	LayoutUYVP        Layout = iota + 1 // 10 bits, packed as on the wire
	LayoutV210                          // 10 bits, six pixels in 16 bytes, rows padded to 128
	LayoutYUV422P10LE                   // 10 bits, three planes of little-endian words
	LayoutUYVY422                       // 8 bits, packed
)

var pixelLayouts = map[Layout]pixel.Layout{
	LayoutUYVP: pixel.UYVP, LayoutV210: pixel.V210, LayoutYUV422P10LE: pixel.Planar10, LayoutUYVY422: pixel.UYVY,
}
