package media

import (
	"fmt"
	"net/url"
	"slices"
	"strconv"
	"strings"
)

// udpLocation is what follows udp:// or rtp://, as VLC, TSDuck, FFmpeg and GStreamer write it.
type udpLocation struct {
	hostPort string
	// source is the only host to be heard, and local the name or an address of an interface. Either may be empty.
	source, local string
}

// Options that tune the other program's socket, and change nothing on the wire that the node would have to match.
var (
	idleOptions = []string{
		"buffer_size", "fifo_size", "overrun_nonfatal", "reuse", "reuse_socket", "timeout", "rw_timeout", "listen", "connect", "write_to_source",
	}
	// sendingOptions are idle on an input, whose URL may be that of the command which feeds it.
	sendingOptions = []string{"pkt_size", "ttl", "dscp", "bitrate", "burst_bits", "broadcast", "rtcpport", "localrtcpport"}
)

// tsDatagram is the size of seven transport stream packets.
const tsDatagram = 1316

// parseUDPLocation refuses by name any option that would not have its effect.
func parseUDPLocation(text string, input bool) (l udpLocation, err error) {
	text, query, _ := strings.Cut(text, "?")
	l.hostPort = text
	if source, hostPort, ok := strings.Cut(text, "@"); ok {
		l.source, l.hostPort = source, hostPort
	}
	for option := range strings.FieldsFuncSeq(query, func(r rune) bool { return r == '&' || r == '?' }) {
		key, value, _ := strings.Cut(option, "=")
		if key = strings.ToLower(strings.TrimSpace(key)); strings.Contains(value, "%") {
			if plain, err := url.PathUnescape(value); err == nil {
				value = plain
			}
		}
		size, _ := strconv.Atoi(value)
		switch {
		case key == "sources" || key == "multicast-source":
			if value = strings.TrimPrefix(value, "+"); l.source != "" && l.source != value {
				value = l.source + "," + value
			}
			l.source = value
		case key == "localaddr" || key == "multicast-iface":
			l.local = value
		case slices.Contains(idleOptions, key), input && slices.Contains(sendingOptions, key), key == "pkt_size" && size >= tsDatagram:
		default:
			return l, fmt.Errorf("the option %.60q is not one of nmosnode's: remove it", option)
		}
	}
	switch {
	case l.source == "":
	case !input:
		err = fmt.Errorf("has the source %.60q, which only an input can have", l.source)
	case strings.ContainsAny(l.source, ",+") || l.source[0] == '-':
		err = fmt.Errorf("can have one source to be heard, not %.60q", l.source)
	}
	return l, err
}
