package media

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/nmosnode/nmosnode/node/config"
	"github.com/nmosnode/nmosnode/transport"
)

func namingEnv() *Env {
	env := testEnv()
	env.Interface = func(spec string, _ netip.Addr) (transport.Interface, error) {
		return transport.Interface{Name: spec}, nil
	}
	return env
}

func TestInputsAsOtherProgramsWriteThem(t *testing.T) {
	const specific = `232.1.1.1:5000 from 192.0.2.9 on ""`
	for location, want := range map[string]string{
		"udp://192.0.2.9@232.1.1.1:5000":                         specific,
		"rtp://192.0.2.9@232.1.1.1:5000/":                        specific,
		"udp://@232.1.1.1:5000?sources=192.0.2.9":                specific,
		"udp://192.0.2.9@232.1.1.1:5000?sources=192.0.2.9":       specific,
		"udp://232.1.1.1:5000?multicast-source=%2B192.0.2.9":     specific,
		"udp://encoder.example@232.1.1.1:5000":                   `232.1.1.1:5000 from 192.0.2.1 on ""`,
		"rtp://[2001:db8::9]@[ff3e::1]:5000":                     `[ff3e::1]:5000 from 2001:db8::9 on ""`,
		"rtp://[ff3e::1]:5000?sources=2001:db8::9":               `[ff3e::1]:5000 from 2001:db8::9 on ""`,
		"udp://192.0.2.9@:5000":                                  `0.0.0.0:5000 from 192.0.2.9 on ""`,
		"udp://0.0.0.0@232.1.1.1:5000?":                          `232.1.1.1:5000 from invalid IP on ""`,
		"udp://:5000?localaddr=192.0.2.2":                        `192.0.2.2:5000 from invalid IP on ""`,
		"udp://232.1.1.1:5000?localaddr=192.0.2.2&reuse=1":       `232.1.1.1:5000 from invalid IP on "192.0.2.2"`,
		"udp://232.1.1.1:5000?pkt_size=1316&ttl=4&bitrate=9":     `232.1.1.1:5000 from invalid IP on ""`,
		"udp://:5000?fifo_size=9&overrun_nonfatal=1?timeout=500": `0.0.0.0:5000 from invalid IP on ""`,

		"udp://232.1.1.1:5000?reuse=1&block=192.0.2.9":     `the option "block=192.0.2.9" is not one of`,
		"rtp://232.1.1.1:5000?fec=prompeg=l=5:d=5":         `the option "fec=prompeg=l=5:d=5" is not one of`,
		"udp://232.1.1.1:5000?sources=192.0.2.8,192.0.2.9": "can have one source",
		"udp://192.0.2.8@232.1.1.1:5000?sources=192.0.2.9": "can have one source",
		"udp://232.1.1.1:5000?multicast-source=-192.0.2.9": "can have one source",
		"udp://232.1.1.1@192.0.2.9:5000":                   "write SOURCE@GROUP:PORT",
		"udp://192.0.2.9:1234@232.1.1.1:5000":              "without a port",
		"udp://[2001:db8::9]@232.1.1.1:5000":               "different IP versions",
		"udp://192.0.2@232.1.1.1:5000":                     `"192.0.2" is not an IP address`,
		"udp://@232.1.1.1":                                 "needs a host and a port",
	} {
		in, err := ReadInput(config.SenderConfig{Input: location}, namingEnv())
		got := fmt.Sprint(err)
		if err == nil {
			got = fmt.Sprintf("%s from %s on %q", in.Engine.Addr, in.Engine.From, in.Engine.Interface.Name)
		}
		if !strings.Contains(got, want) {
			t.Errorf("%s:\n got %s\nwant %s", location, got, want)
		}
	}
	_, err := ReadInput(config.SenderConfig{Input: "udp://232.1.1.1:5000?localaddr=192.0.2.2", InputInterface: "red"}, namingEnv())
	if !strings.Contains(fmt.Sprint(err), "give only one") {
		t.Errorf("with two interfaces: %v", err)
	}
}

func TestOutputsAsOtherProgramsWriteThem(t *testing.T) {
	for location, want := range map[string]string{
		"udp://@127.0.0.1:5000?pkt_size=1316&buffer_size=4000000": `127.0.0.1:5000 on ""`,
		"udp://232.1.1.1:5000?localaddr=192.0.2.2":                `232.1.1.1:5000 on "192.0.2.2"`,
		"udp://232.1.1.1:5000?ttl=1":                              `the option "ttl=1" is not one of`,
		"udp://232.1.1.1:5000?pkt_size=188":                       `the option "pkt_size=188" is not one of`,
		"udp://192.0.2.9:5000?localaddr=192.0.2.2":                "localaddr is only for a group",
		"udp://192.0.2.9@232.1.1.1:5000":                          "only an input can have",
	} {
		out, err := ReadOutput(config.ReceiverConfig{Output: location}, namingEnv())
		got := fmt.Sprint(err)
		if err == nil {
			got = fmt.Sprintf("%s on %q", out.Engine.Addr, out.Engine.Interface.Name)
		}
		if !strings.Contains(got, want) {
			t.Errorf("%s:\n got %s\nwant %s", location, got, want)
		}
	}
}

func FuzzUDPLocation(f *testing.F) {
	f.Add("[2001:db8::9]@[ff3e::1]:5000?localaddr=x&pkt_size=1")
	f.Add("232.1.1.1:5000/?multicast-source=%2B192.0.2.9")
	f.Fuzz(func(t *testing.T, text string) {
		in, err := ReadInput(config.SenderConfig{Input: "udp://" + text}, namingEnv())
		if err != nil {
			return
		}
		if e := in.Engine; !e.Addr.IsValid() || e.Addr.Port() == 0 || e.From.IsMulticast() || e.From.IsValid() && e.From.Is4() != e.Addr.Addr().Is4() {
			t.Errorf("%s from %s", e.Addr, e.From)
		}
	})
}
