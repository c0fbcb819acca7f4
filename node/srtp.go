package node

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"regexp"
	"strings"

	"github.com/nmosnode/nmosnode/node/internal/settings"
	"github.com/nmosnode/nmosnode/sdp"
	"github.com/nmosnode/nmosnode/transport"
)

// SRTPConfig turns on SRTP and SRTCP for an endpoint.
type SRTPConfig struct {
	// KeyFile holds the master key and salt, joined, in base64 or in hexadecimal.
	KeyFile string `yaml:"key_file" path:"file"`
	Suite   string `yaml:"suite" enum:"AES_CM_128_HMAC_SHA1_80,AES_256_CM_HMAC_SHA1_80,AEAD_AES_128_GCM,AEAD_AES_256_GCM"`
}

// load reads the key. Its errors show nothing of the file's content.
func (c SRTPConfig) load() (transport.SRTP, error) {
	if c == (SRTPConfig{}) {
		return transport.SRTP{}, nil
	}
	if c.KeyFile == "" {
		return transport.SRTP{}, settings.Errorf("srtp.key_file", "is missing")
	}
	loaded := transport.SRTP{Suite: c.Suite}
	text, err := readSecret(c.KeyFile)
	if err == nil {
		// Hexadecimal comes first, since it is base64 too. The prefix is that of an SDP's a=crypto.
		text = strings.TrimPrefix(text, "inline:")
		if loaded.Key, err = hex.DecodeString(text); err != nil {
			loaded.Key, err = base64.RawStdEncoding.DecodeString(strings.TrimRight(text, "="))
		}
		if err != nil || len(loaded.Key) == 0 {
			err = fmt.Errorf("%s must hold the key and salt in base64 or in hexadecimal", c.KeyFile)
		}
	}
	if err == nil {
		err = loaded.Check()
	}
	return loaded, settings.Under("srtp.key_file", err)
}

func (e *Endpoint) secure() bool { return len(e.srtp.Key) > 0 }

// sameKey tells a reload whether a key's file has changed.
func (e *Endpoint) sameKey(other *Endpoint) bool { return bytes.Equal(e.srtp.Key, other.srtp.Key) }

// checkSRTP refuses the keys that would fix a sender's SSRC. Under one key, a new SSRC at each
// start is what keeps the keystream from being used twice.
func (s *sender) checkSRTP() error {
	switch c := s.config; {
	case s.secure() && c.SSRC != nil:
		return settings.Errorf("ssrc", "cannot be set with srtp: each start needs a new SSRC, or it would reuse the keystream")
	case s.secure() && c.RTCP.Upstream:
		return settings.Errorf("rtcp.upstream", "cannot be set with srtp: each start needs a new SSRC, or it would reuse the keystream")
	}
	return nil
}

// checkProfile refuses a stream that the receiver would put out as noise, or drop whole.
func (r *receiver) checkProfile(d *sdp.Description) error {
	const field = "transport_file.data"
	switch {
	case d.Secure && !r.secure():
		return fieldError(field, "describes SRTP (RTP/SAVP), but this receiver has no srtp.key_file")
	case !d.Secure && r.secure():
		return fieldError(field, "describes RTP in the clear, but this receiver takes only SRTP (RTP/SAVP)")
	}
	return nil
}

var inlineKey = regexp.MustCompile(`(?i)\ba *= *crypto *:.*inline:`)

// checkNoKey refuses an SDP that gives its key, since IS-05 has the text shown to all who read the receiver.
func checkNoKey(text string, d *sdp.Description) error {
	if d.Secure && inlineKey.MatchString(text) {
		return fieldError("transport_file.data", "has an SRTP key, which the API would show: remove a=crypto, and put the key in the receiver's srtp.key_file")
	}
	return nil
}
