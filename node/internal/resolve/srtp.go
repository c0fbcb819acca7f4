package resolve

import (
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/nmosnode/nmosnode/node/config"
	"github.com/nmosnode/nmosnode/node/internal/fault"
	"github.com/nmosnode/nmosnode/node/internal/settings"
	"github.com/nmosnode/nmosnode/sdp"
	"github.com/nmosnode/nmosnode/transport"
)

// loadKey reads the key. Its errors show nothing of the file's content.
func loadKey(c config.SRTPConfig) (transport.SRTP, error) {
	if c == (config.SRTPConfig{}) {
		return transport.SRTP{}, nil
	}
	if c.KeyFile == "" {
		return transport.SRTP{}, settings.Errorf("srtp.key_file", "is missing")
	}
	loaded := transport.SRTP{Suite: c.Suite}
	text, err := settings.ReadSecret(c.KeyFile)
	if err == nil {
		// Hexadecimal comes first, since it is base64 too. The prefix is that of an SDP's a=crypto.
		text = strings.TrimPrefix(text, "inline:")
		if loaded.Key, err = hex.DecodeString(text); err != nil {
			loaded.Key, err = base64.RawStdEncoding.DecodeString(strings.TrimRight(text, "="))
		}
		if err != nil || len(loaded.Key) == 0 {
			err = fmt.Errorf("%s must hold the key and salt in base64 or in hexadecimal", c.KeyFile)
		} else if err = loaded.Check(); err != nil {
			// A whole key of another suite is no damaged file, so waiting would not mend it.
			if others := suitesOf(loaded.Key); others != "" {
				return loaded, settings.Errorf("srtp.suite", "does not suit the key in %s, which is for %s: %w", c.KeyFile, others, err)
			}
		}
		err = settings.BadContent(err)
	}
	return loaded, settings.Under("srtp.key_file", err)
}

// suitesOf names the suites that take a key of this length.
func suitesOf(key []byte) string {
	field, _ := reflect.TypeFor[config.SRTPConfig]().FieldByName("Suite")
	suites := strings.Split(field.Tag.Get("enum"), ",")
	return strings.Join(slices.DeleteFunc(suites, func(suite string) bool { return transport.SRTP{Suite: suite, Key: key}.Check() != nil }), " or ")
}

// checkProfile refuses a stream that the receiver would put out as noise, or drop whole.
func (r *Receiver) checkProfile(d *sdp.Description) error {
	const field = "transport_file.data"
	switch {
	case d.Secure && !r.Secure():
		return fault.Field(field, "describes SRTP (RTP/SAVP), but this receiver has no srtp.key_file")
	case !d.Secure && r.Secure():
		return fault.Field(field, "describes RTP in the clear, but this receiver takes only SRTP (RTP/SAVP)")
	}
	return nil
}
