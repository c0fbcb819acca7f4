package media

import (
	"github.com/nmosnode/nmosnode/node/config"
	"github.com/nmosnode/nmosnode/transport"
)

// layouts gives the engine's name for each video.layout, and zero for none.
var layouts = map[config.Layout]transport.Layout{
	config.LayoutUYVP: transport.LayoutUYVP, config.LayoutV210: transport.LayoutV210,
	config.LayoutYUV422P10LE: transport.LayoutYUV422P10LE, config.LayoutUYVY422: transport.LayoutUYVY422,
}
