package media

import (
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/nmosnode/nmosnode/transport"
)

const (
	srtListener, srtCaller = "listener", "caller"
	maxStreamID            = 512
)

// srtOptions is what the query of an srt:// location says.
type srtOptions struct {
	transport.SRT
	mode, adapter string
}

// srtGiven holds the options of FFmpeg and srt-live-transmit that are always in force here, with the values that say so.
var srtGiven = map[string][]string{
	"transtype": {"live"}, "smoother": {"live"}, "congestion": {"live"},
	"pkt_size": {"1316"}, "payload_size": {"1316"}, "payloadsize": {"1316"}, "mss": {"1500"}, "maxbw": {"-1"},
	"tlpktdrop": yes, "nakreport": yes, "messageapi": yes, "tsbpd": yes, "tsbpdmode": yes, "enforced_encryption": yes, "enforcedencryption": yes,
}

var (
	yes        = []string{"1", "true", "yes", "on"}
	optionName = regexp.MustCompile(`^[a-z_][a-z0-9_]{0,29}$`)
)

// parseSRTOptions reads a query. Its errors show no value, since one may be a secret under a wrong name.
func parseSRTOptions(query string) (o srtOptions, err error) {
	// A stream id usually starts with #, and may hold = and +, so this is no job for package url.
	for option := range strings.SplitSeq(query, "&") {
		name, value, hasValue := strings.Cut(option, "=")
		if unescaped, err := url.PathUnescape(value); err == nil {
			value = unescaped
		}
		switch name = strings.ToLower(name); {
		case option == "":
		case !hasValue || !optionName.MatchString(name):
			return o, errors.New("has an option that is not NAME=VALUE; in a stream id, write & as %26")
		default:
			if err := o.set(name, value); err != nil {
				return o, fmt.Errorf("the option %s %w", name, err)
			}
		}
	}
	return o, nil
}

func (o *srtOptions) set(name, value string) error {
	switch word := strings.ToLower(value); name {
	case "mode":
		if o.mode = map[string]string{srtListener: srtListener, "server": srtListener, srtCaller: srtCaller, "client": srtCaller}[word]; o.mode == "" {
			return errors.New("must be listener or caller")
		}
	case "latency", "rcvlatency", "peerlatency", "tsbpddelay":
		latency, err := parseSRTLatency(word)
		o.Latency = max(o.Latency, latency)
		return err
	case "streamid", "srt_streamid":
		if o.StreamID = value; len(value) > maxStreamID || strings.Contains(value, "\x00") {
			return fmt.Errorf("must be text of at most %d bytes", maxStreamID)
		}
	case "pbkeylen":
		if !slices.Contains([]string{"0", "16", "24", "32"}, word) {
			return errors.New("must be 16, 24 or 32")
		}
		o.KeyLength, _ = strconv.Atoi(word)
	case "adapter":
		if o.adapter = value; !isIP(value) {
			return errors.New("must be an IP address")
		}
	default:
		values, known := srtGiven[name]
		if !known {
			return errors.New("is not ours: remove it. Ours are mode, latency, streamid, pbkeylen and adapter")
		}
		if !slices.Contains(values, word) {
			return fmt.Errorf("is always %s here: remove it", values[0])
		}
	}
	return nil
}

// parseSRTLatency takes a duration, or a bare number in srt-live-transmit's milliseconds or FFmpeg's microseconds.
// The two cannot be confused: no latency in use is above 10 s, or below 20 ms.
func parseSRTLatency(text string) (time.Duration, error) {
	const mostMilliseconds, leastMicroseconds = 10_000, 20_000
	latency, err := time.ParseDuration(text)
	if n, notBare := strconv.ParseUint(text, 10, 32); notBare == nil {
		switch err = nil; {
		case n <= mostMilliseconds:
			latency = time.Duration(n) * time.Millisecond
		case n >= leastMicroseconds:
			latency = time.Duration(n) * time.Microsecond
		default:
			return 0, errors.New("may be in FFmpeg's microseconds or in srt-live-transmit's milliseconds: add the unit, as in 200ms")
		}
	}
	if err != nil || latency < 0 || latency > time.Minute {
		return 0, errors.New("must be a time of up to a minute, such as 200ms")
	}
	return max(latency, time.Millisecond), nil // Zero leaves it to the peer, as in libsrt.
}
