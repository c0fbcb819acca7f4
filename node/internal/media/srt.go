package media

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strings"

	"github.com/nmosnode/nmosnode/node/config"
	"github.com/nmosnode/nmosnode/node/internal/settings"
	"github.com/nmosnode/nmosnode/transport"
)

// The lengths of a passphrase that libsrt takes.
const minPassphrase, maxPassphrase = 10, 80

var errPassphrase = errors.New("must not hold a passphrase, since the status and the log show it: put that in a file, and name the file in srt.passphrase_file")

// holdsPassphrase reports whether a location has the option, however the rest of it is written.
func holdsPassphrase(location string) bool {
	for field := range strings.FieldsFuncSeq(strings.ToLower(location), func(r rune) bool { return strings.ContainsRune("?&;,#/: \t", r) }) {
		if name, _, _ := strings.Cut(field, "="); strings.HasSuffix(name, "passphrase") && (name != field || strings.HasPrefix(name, "-")) {
			return true
		}
	}
	return false
}

func (in *Input) readSRT(text string) (err error) {
	in.Engine.Kind, in.Media = transport.InputSRT, mp2tMedia
	in.Engine.SRT, in.Missing, err = in.env.readSRT("input", text, in.config.SRT)
	in.Exclusive = srtPort(in.Engine.SRT)
	return err
}

func (out *Output) readSRT(text string) (err error) {
	if format := out.config.Format; format != "" && format != config.FormatMux {
		return settings.Errorf("format", "is %s, but srt:// carries a transport stream, which is mux", format)
	}
	out.Engine.Kind, out.MediaTypes = transport.OutputSRT, []string{mp2tMedia.MediaType()}
	out.Engine.SRT, out.Missing, err = out.env.readSRT("output", text, out.config.SRT)
	out.Exclusive = srtPort(out.Engine.SRT)
	return err
}

// srtPort names what a listener has for itself.
func srtPort(c transport.SRT) string {
	if !c.Listen || !c.Addr.IsValid() {
		return ""
	}
	return "the SRT port " + c.Addr.String()
}

// probeSRT says so if a listener's address is another host's, as in the URL of the program at the other end.
func (env *Env) probeSRT(key string, c transport.SRT) (doubt error) {
	if host := c.Addr.Addr(); c.Listen && host.IsValid() && !host.IsUnspecified() && !host.IsLinkLocalUnicast() {
		if _, err := env.Interface(host.String(), host); err != nil {
			return settings.Errorf(key, "%s is not an address of this host: listen at one that is, or use mode=caller", host)
		}
	}
	return nil
}

// checkSRTKeys refuses a passphrase that would protect nothing.
func checkSRTKeys(scheme string, keys config.SRTConfig) error {
	if scheme != "srt" && keys != (config.SRTConfig{}) {
		return settings.Errorf("srt", "is for srt:// only")
	}
	return nil
}

// readSRT reads the location that key holds, and the passphrase. missing says what is not there yet.
func (env *Env) readSRT(key, text string, keys config.SRTConfig) (c transport.SRT, missing, err error) {
	c, unknown, err := env.parseSRT(text)
	if err != nil {
		return c, nil, settings.Under(key, err)
	}
	var unread error
	switch {
	case keys.PassphraseFile != "":
		c.Passphrase, unread = readPassphrase(keys.PassphraseFile)
	case c.KeyLength != 0:
		return c, nil, settings.Errorf("srt.passphrase_file", "is missing: pbkeylen asks for encryption")
	}
	return c, cmp.Or(settings.Under(key, unknown), settings.Under("srt.passphrase_file", unread)), nil
}

// readPassphrase has errors that show nothing of the file's content.
func readPassphrase(path string) (string, error) {
	text, err := settings.ReadSecret(path)
	if err == nil && (len(text) < minPassphrase || len(text) > maxPassphrase) {
		return "", settings.BadContent(fmt.Errorf("%s must hold a passphrase of %d to %d bytes", path, minPassphrase, maxPassphrase))
	}
	return text, err
}

// parseSRT reads what follows srt://. unknown says why a name has no address at present.
func (env *Env) parseSRT(text string) (c transport.SRT, unknown, err error) {
	hostPort, query, _ := strings.Cut(text, "?")
	// The error for a bad address would show a password or an option in it.
	if hostPort = strings.TrimSuffix(strings.TrimPrefix(hostPort, "@"), "/"); strings.ContainsAny(hostPort, "@&=/ ") {
		return c, nil, errors.New("must be srt://HOST:PORT, and then any options as ?NAME=VALUE&NAME=VALUE")
	}
	o, err := parseSRTOptions(query)
	if err != nil {
		return c, nil, err
	}
	if strings.HasPrefix(hostPort, ":") && o.adapter != "" {
		hostPort, o.adapter = net.JoinHostPort(o.adapter, hostPort[1:]), ""
		o.mode = cmp.Or(o.mode, srtListener)
	}
	c = o.SRT
	if c.Addr, unknown, err = env.parseHostPort(hostPort); err != nil {
		return c, nil, err
	}
	addr := c.Addr.Addr()
	c.Listen = o.mode == srtListener || o.mode == "" && addr.IsUnspecified()
	switch host, _, _ := net.SplitHostPort(hostPort); {
	case o.adapter != "":
		err = errors.New("the option adapter is only for a listener without a host: remove it")
	case addr.IsMulticast():
		err = fmt.Errorf("has the group %s, but SRT is unicast", addr)
	case c.Listen:
	case addr.IsUnspecified():
		err = errors.New("needs the host to call, or mode=listener")
	case !isIP(host):
		c.Host = host
	}
	return c, unknown, err
}

func isIP(host string) bool {
	_, err := netip.ParseAddr(host)
	return err == nil
}
