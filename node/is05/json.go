package is05

import (
	"bytes"
	"cmp"
	"encoding/json"
	"slices"
	"strconv"
	"strings"
)

const sdpMediaType = "application/sdp"

// AppendJSON appends the parameters to b, as a version of IS-05 shows them.
func (p Params) AppendJSON(b []byte, version APIVersion) []byte {
	b = appendNullable(append(append(b, '{'), p.kind.peerKey()...), p.PeerID)
	b = strconv.AppendBool(append(b, `,"master_enable":`...), p.MasterEnable)
	at := ""
	if p.Activation.Time != 0 {
		at = p.Activation.Time.String()
	}
	b = p.Activation.appendRequest(append(b, `,"activation":{`...))
	b = append(appendNullable(append(b, `,"activation_time":`...), at), '}')
	if p.kind != Sender {
		b = appendFile(append(b, `,"transport_file":`...), p.TransportFile, p.TransportFile == "")
	}
	return append(appendLegs(append(b, `,"transport_params":`...), p.ShownLegs(), version), '}')
}

// body returns the patch as a request to an endpoint of a kind.
func (p Patch) body(kind Kind) []byte {
	b := []byte{'{'}
	if p.PeerID == Value("") {
		p.PeerID = Null[string]()
	}
	if !p.PeerID.IsZero() {
		b = append(p.PeerID.appendJSON(append(b, kind.peerKey()...)), ',')
	}
	if !p.MasterEnable.IsZero() {
		b = append(p.MasterEnable.appendJSON(append(b, `"master_enable":`...)), ',')
	}
	if p.Activation != nil {
		b = append(p.Activation.appendRequest(append(b, `"activation":{`...)), "},"...)
	}
	if !p.TransportFile.IsZero() {
		b = append(appendFile(append(b, `"transport_file":`...), p.TransportFile.Get(), p.TransportFile.state == paramNull), ',')
	}
	if p.Legs != nil {
		b = appendLegs(append(b, `"transport_params":`...), p.Legs, V11)
	}
	return append(bytes.TrimSuffix(b, []byte(",")), '}')
}

func (k Kind) peerKey() string {
	if k == Sender {
		return `"receiver_id":`
	}
	return `"sender_id":`
}

func (a Activation) appendRequest(b []byte) []byte {
	b = appendNullable(append(b, `"mode":`...), string(a.Mode))
	return appendNullable(append(b, `,"requested_time":`...), a.RequestedTime)
}

func appendFile(b []byte, text string, null bool) []byte {
	if null {
		return append(b, `{"data":null,"type":null}`...)
	}
	return append(appendString(append(b, `{"data":`...), text), `,"type":"`+sdpMediaType+`"}`...)
}

func appendLegs(b []byte, legs []Leg, version APIVersion) []byte {
	b = append(b, '[')
	for i := range legs {
		b = append(legs[i].appendJSON(b, version), ',')
	}
	return append(bytes.TrimSuffix(b, []byte(",")), ']')
}

func appendNullable(b []byte, s string) []byte {
	if s == "" {
		return append(b, "null"...)
	}
	return appendString(b, s)
}

func appendString(b []byte, s string) []byte {
	if strings.ContainsFunc(s, func(r rune) bool { return r < ' ' || r > '~' || strings.ContainsRune(`"\<>&`, r) }) {
		text, _ := json.Marshal(s) // a string always encodes
		return append(b, text...)
	}
	return append(append(append(b, '"'), s...), '"')
}

// activationJSON reads an Activation. A null leaves the zero value.
type activationJSON struct {
	Mode          ActivationMode `json:"mode"`
	RequestedTime string         `json:"requested_time"`
	Time          Time           `json:"activation_time"`
}

// ParseParams reads what AppendJSON wrote, for the endpoint whose defaults are given.
// A leg that the text lacks has never been routed, so it is off.
func ParseParams(defaults Params, data []byte) (Params, error) {
	var stored struct {
		SenderID     string         `json:"sender_id"`
		ReceiverID   string         `json:"receiver_id"`
		MasterEnable bool           `json:"master_enable"`
		Activation   activationJSON `json:"activation"`
		File         struct {
			Data *string `json:"data"`
		} `json:"transport_file"`
		Legs []Leg `json:"transport_params"`
	}
	err := json.Unmarshal(data, &stored)
	if err != nil {
		return Params{}, err
	}
	p := Params{kind: defaults.kind, Legs: slices.Clone(defaults.Legs), noFEC: defaults.noFEC, noRTCP: defaults.noRTCP, want: defaults.want}
	p.PeerID, p.MasterEnable, p.Activation = cmp.Or(stored.SenderID, stored.ReceiverID), stored.MasterEnable, Activation(stored.Activation)
	for i := range p.Legs {
		p.Legs[i].RTPEnabled = Value(false)
		if i < len(stored.Legs) {
			p.Legs[i].merge(&stored.Legs[i])
		}
	}
	if stored.File.Data != nil && p.kind == Receiver {
		p.TransportFile = *stored.File.Data
		p.description, err = parseTransportFile(p.TransportFile, p.want)
	}
	return p, err
}
