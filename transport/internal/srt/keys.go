package srt

import (
	"github.com/datarhei/gosrt/crypto"
	"github.com/datarhei/gosrt/packet"
)

// keys encrypt a session's payloads (6). There are two, even and odd, so that one can be replaced while the other is in use.
type keys struct {
	crypto.Crypto
	passphrase string
	// known has the bit of each key that both ends have, and unused of each that the peer has announced since it last used it.
	known, unused packet.PacketEncryption
}

// aesCTR is the one cipher that gosrt has (3.2.2). It does not look at which the peer names.
const aesCTR = 2

// newKeys makes keys of so many bytes, and the message that gives the peer the even one. It returns nil if the system forbids that.
func newKeys(length int, passphrase string) (*keys, *packet.CIFKeyMaterialExtension) {
	cipher, err := crypto.New(length)
	message := new(packet.CIFKeyMaterialExtension)
	if err != nil || cipher.MarshalKM(message, passphrase, packet.EvenKeyEncrypted) != nil {
		return nil, nil
	}
	return &keys{cipher, passphrase, packet.EvenKeyEncrypted, packet.EvenKeyEncrypted}, message
}

// unwrapKeys reads the peer's message. It returns nil unless that was made with the passphrase.
func unwrapKeys(message *packet.CIFKeyMaterialExtension, passphrase string) *keys {
	if message == nil {
		return nil
	}
	cipher, err := crypto.New(int(message.KLen))
	if err != nil || cipher.UnmarshalKM(message, passphrase) != nil {
		return nil
	}
	return &keys{cipher, passphrase, message.KeyBasedEncryption, message.KeyBasedEncryption}
}

// update reports whether it has taken the new keys in a packet.
func (k *keys) update(p packet.Packet) bool {
	message := new(packet.CIFKeyMaterialExtension)
	// A trial comes first, since gosrt takes the salt before it checks the passphrase.
	if p.UnmarshalCIF(message) != nil || unwrapKeys(message, k.passphrase) == nil || k.UnmarshalKM(message, k.passphrase) != nil {
		return false
	}
	k.known |= message.KeyBasedEncryption
	k.unused |= message.KeyBasedEncryption
	return true
}

// renew replaces one key, and returns the message that gives the peer both, or nil.
func (k *keys) renew(which packet.PacketEncryption) *packet.CIFKeyMaterialExtension {
	message := new(packet.CIFKeyMaterialExtension)
	if k.GenerateSEK(which) != nil || k.MarshalKM(message, k.passphrase, packet.EvenAndOddKey) != nil {
		return nil
	}
	return message
}

// apply encrypts or decrypts a packet with the key that it names. It reports false if that is not known.
func (k *keys) apply(p packet.Packet) bool {
	h := p.Header()
	return h.KeyBaseEncryptionFlag&k.known != 0 && k.EncryptOrDecryptPayload(p.Data(), h.KeyBaseEncryptionFlag, h.PacketSequenceNumber.Val()) == nil
}
