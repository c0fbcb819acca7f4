package node

import (
	"cmp"
	"fmt"
	"math"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"strings"

	"github.com/nmosnode/nmosnode/node/internal/settings"
	"github.com/nmosnode/nmosnode/sdp"
	"github.com/nmosnode/nmosnode/transport"
)

const redundancySelect = "select"

// receiver is the role of an endpoint that listens.
type receiver struct {
	*Endpoint
	config ReceiverConfig
	output transport.Output
	stream receiverStream
}

// newReceiver checks a receiver's configuration and fills in its defaults. The receiver is never nil.
func newReceiver(cfg *ReceiverConfig, net *network) (*receiver, error) {
	r := &receiver{config: *cfg}
	r.Endpoint = &Endpoint{kind: Receiver, config: &r.config.EndpointConfig, role: r}
	c := &r.config
	c.Output = cmp.Or(c.Output, "discard")
	c.Redundancy = cmp.Or(c.Redundancy, "merge")
	if err := r.readOutput(net); err != nil {
		return r, err
	}
	for i, mediaType := range c.MediaTypes {
		if kind, subtype, _ := strings.Cut(mediaType, "/"); kind == "" || subtype == "" || strings.ContainsAny(mediaType, " ;") {
			return r, settings.Errorf(fmt.Sprintf("media_types[%d]", i), "must be a media type such as audio/L24, not %q", mediaType)
		}
	}
	var file *transportFile
	if c.SDP != "" {
		text, _, err := readText(c.SDP, 4*sdp.MaxSize)
		if err != nil {
			return r, settings.Under("sdp", err)
		}
		if file, err = parseTransportFile(text); err != nil {
			return r, asSetting(err)
		}
		c.Format = cmp.Or(c.Format, formatOf(file.description.Media))
	}
	c.Format = cmp.Or(c.Format, FormatMux)
	if c.TR02.DefaultLeg > cmp.Or(c.Legs, maxLegs) {
		return r, settings.Errorf("tr02.default_leg", "is %d, but the receiver has one leg", c.TR02.DefaultLeg)
	}
	leg := defaultReceiverLeg()
	leg.RTCPEnabled = Value(c.Redundancy == redundancySelect)
	err := r.configure(leg, file)
	*cfg = r.config
	return r, err
}

func defaultReceiverLeg() Leg {
	null, addr, port := addrOrNull(netip.Addr{}), auto[netip.Addr](), auto[uint16]()
	return Leg{
		SourceIP: null, MulticastIP: null, InterfaceIP: addr, DestinationPort: port, RTPEnabled: Value(true),
		FECEnabled: Value(false), FECDestinationIP: addr, FECMode: auto[string](),
		FEC1DDestinationPort: port, FEC2DDestinationPort: port,
		RTCPEnabled: Value(false), RTCPDestinationIP: addr, RTCPDestinationPort: port,
	}
}

func (r *receiver) readOutput(net *network) (err error) {
	c, out := r.config, &r.output
	switch scheme, rest := splitLocation(c.Output); {
	case scheme == "discard" && rest == "":
	case scheme == "udp" || scheme == "rtp":
		if out.Kind = transport.OutputUDP; scheme == "rtp" {
			out.Kind = transport.OutputRTP
		}
		if out.Addr, err = parseHostPort(rest); err != nil {
			return settings.Under("output", err)
		}
		if out.Addr.Addr().IsUnspecified() {
			return settings.Errorf("output", "needs the host to send to, such as 127.0.0.1")
		}
		if out.Addr.Addr().IsMulticast() {
			out.Interface, err = net.side(c.OutputInterface, out.Addr.Addr())
		}
		return settings.Under("output_interface", err)
	case scheme == "file" && rest == "-":
		out.Kind, out.Path, r.exclusive = transport.OutputFile, rest, "standard output"
	case scheme == "file" && rest != "":
		out.Kind, out.Path = transport.OutputFile, rest
		if rest != os.DevNull {
			r.exclusive = "the file " + filepath.Clean(rest)
		}
		_, err = os.Stat(filepath.Dir(rest))
		return settings.Under("output", err)
	default:
		return settings.Errorf("output", "must be rtp://HOST:PORT, udp://HOST:PORT, file:PATH, - or discard, not %q", c.Output)
	}
	return nil
}

func (r *receiver) constrain(c Constraints, ours []netip.Addr) {
	c["interface_ip"] = addressEnum(ours)
}

func (r *receiver) sameSetup(other role) bool {
	o, ok := other.(*receiver)
	return ok && reflect.DeepEqual(r.config, o.config) && r.initial.sameSettings(o.initial) && r.output.Addr == o.output.Addr &&
		r.sameKey(o.Endpoint)
}

func (r *receiver) open(e engine) (err error) {
	c := r.config
	r.stream, err = e.newReceiver(transport.ReceiverConfig{
		Name: c.Label, Output: r.output, Select: c.Redundancy == redundancySelect,
		MaxSkew: c.MaxSkew, Delay: c.Delay, MaxBlockSize: c.MaxBlockSize, MaxBlockSizeTime: c.MaxBlockSizeTime,
		MaxBuffer: int(min(c.MaxBuffer, math.MaxInt)),
		RTCP:      r.engineRTCP(), SRTP: r.srtp,
	})
	return err
}

func (r *receiver) check(p *plan) error { return r.stream.Check(p.receiver) }

func (r *receiver) prepare(p *plan) (change, error) {
	if !p.requested.MasterEnable {
		return r.stream.prepare(transport.ReceiverParams{})
	}
	return r.stream.prepare(p.receiver)
}

func (r *receiver) close() error { return r.stream.Close() }
