// Package srtp is SRTP and SRTCP (RFC 3711, RFC 7714) under a key that both ends are given.
//
// pion/srtp does the cryptography. This package decides each packet's index, since a fixed key
// and two legs need more than a session that was negotiated: no index is sealed twice, a
// receiver can join at any time, and a copy from the other leg is no replay.
//
// Times are durations on any monotonic clock. Nothing here is safe for concurrent use.
package srtp

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"
	pion "github.com/pion/srtp/v3"
)

// DefaultSuite is the one that every implementation has.
const DefaultSuite = "AES_CM_128_HMAC_SHA1_80"

// suites leaves out those with 32-bit tags, which a stream's own packet rate would let one guess.
var suites = map[string]pion.ProtectionProfile{
	DefaultSuite:              pion.ProtectionProfileAes128CmHmacSha1_80,
	"AES_256_CM_HMAC_SHA1_80": pion.ProtectionProfileAes256CmHmacSha1_80,
	"AEAD_AES_128_GCM":        pion.ProtectionProfileAeadAes128Gcm,
	"AEAD_AES_256_GCM":        pion.ProtectionProfileAeadAes256Gcm,
}

// The reasons to drop a packet.
var (
	ErrUnauthentic = errors.New("srtp: the packet fails authentication")
	ErrReplay      = errors.New("srtp: the packet's index has been used")
	// ErrOtherMedia is for parity that is authentic but of no use, as at the start of a stream.
	ErrOtherMedia = errors.New("srtp: the parity is for other media")
)

var errTooShort = errors.New("srtp: the packet is shorter than its header")

// Key is a master key and salt with their suite.
type Key struct {
	profile   pion.ProtectionProfile
	key, salt []byte
	// tagSize is what a tag adds. hmacSize is the same where the tag ends the packet, and zero for AEAD.
	tagSize, hmacSize int
}

// NewKey takes the key and the salt joined. Its errors show neither.
func NewKey(suite string, joined []byte) (Key, error) {
	suite = cmp.Or(suite, DefaultSuite)
	profile, ok := suites[suite]
	if !ok {
		return Key{}, fmt.Errorf("the suite must be one of %s", strings.Join(slices.Sorted(maps.Keys(suites)), ", "))
	}
	// These fail only for a profile that pion does not know.
	keySize, _ := profile.KeyLen()
	saltSize, _ := profile.SaltLen()
	hmacSize, _ := profile.AuthTagRTPLen()
	aeadSize, _ := profile.AEADAuthTagLen()
	if len(joined) != keySize+saltSize {
		return Key{}, fmt.Errorf("%s takes %d bytes of key and salt, not %d", suite, keySize+saltSize, len(joined))
	}
	joined = bytes.Clone(joined)
	k := Key{profile, joined[:keySize:keySize], joined[keySize:], hmacSize + aeadSize, hmacSize}
	_, err := pion.CreateContext(k.key, k.salt, k.profile)
	return k, err
}

// maxSources bounds the SSRCs of one pion context. It never forgets one, and must be told of
// each before the packet is known to be authentic.
const maxSources = 1024

// cipher is a pion context that is given each index, and so holds nothing that must last.
type cipher struct {
	key     Key
	context *pion.Context
	sources int
	rtp     rtp.Header
	rtcp    rtcp.Header
}

func newCipher(key Key) cipher {
	context, _ := pion.CreateContext(key.key, key.salt, key.profile) // NewKey has tried it.
	return cipher{key: key, context: context}
}

// makeRoom comes before an SSRC that the context may not know.
func (c *cipher) makeRoom(known bool) {
	if known {
		return
	}
	if c.sources >= maxSources {
		*c = newCipher(c.key)
	}
	c.sources++
}

// forRTP returns the context, set to take the next RTP packet of ssrc under a rollover counter.
func (c *cipher) forRTP(ssrc, roc uint32) *pion.Context {
	_, known := c.context.ROC(ssrc)
	c.makeRoom(known)
	c.context.SetROC(ssrc, roc)
	return c.context
}

// forRTCP returns the context for an RTCP packet of ssrc.
func (c *cipher) forRTCP(ssrc uint32) *pion.Context {
	_, known := c.context.Index(ssrc)
	c.makeRoom(known)
	return c.context
}
