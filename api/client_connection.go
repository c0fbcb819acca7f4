package api

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"strconv"

	"github.com/nmosnode/nmosnode/node"
)

// Setting is the value of a transport parameter as text: an address, a port, SettingAuto or
// SettingNull. Empty means that the parameter is absent.
type Setting string

// The values of a Setting that are neither an address nor a port.
const (
	SettingAuto Setting = "auto"
	SettingNull Setting = "null"
)

// MarshalJSON writes a port as a number.
func (s Setting) MarshalJSON() ([]byte, error) {
	if port, err := strconv.ParseUint(string(s), 10, 16); err == nil {
		return json.Marshal(port)
	}
	if s == SettingNull {
		return []byte(s), nil
	}
	return json.Marshal(string(s))
}

// UnmarshalJSON takes any value.
func (s *Setting) UnmarshalJSON(data []byte) error {
	*s = Setting(data)
	if len(data) > 0 && data[0] == '"' {
		return json.Unmarshal(data, (*string)(s))
	}
	return nil
}

// RemoteLeg holds the RTP transport parameters that decide where a leg goes.
type RemoteLeg struct {
	RTPEnabled          *bool   `json:"rtp_enabled,omitempty"`
	SourceIP            Setting `json:"source_ip,omitempty"`
	DestinationIP       Setting `json:"destination_ip,omitempty"`
	MulticastIP         Setting `json:"multicast_ip,omitempty"`
	InterfaceIP         Setting `json:"interface_ip,omitempty"`
	DestinationPort     Setting `json:"destination_port,omitempty"`
	FECDestinationIP    Setting `json:"fec_destination_ip,omitempty"`
	FECColumnPort       Setting `json:"fec1D_destination_port,omitempty"`
	FECRowPort          Setting `json:"fec2D_destination_port,omitempty"`
	RTCPDestinationIP   Setting `json:"rtcp_destination_ip,omitempty"`
	RTCPDestinationPort Setting `json:"rtcp_destination_port,omitempty"`
}

// RemoteParams is the /staged or /active resource of any node, or a change to the former.
type RemoteParams struct {
	MasterEnable bool
	// PeerID is the sender_id or receiver_id. Empty stands for null.
	PeerID string
	// Mode is empty where no activation is pending, or asked for. The times are TAI.
	Mode, RequestedTime, ActivationTime string
	// Legs and SDP are left out of a PATCH when empty.
	Legs []RemoteLeg
	SDP  string
}

// remoteBody is RemoteParams as IS-05 words it.
type remoteBody struct {
	MasterEnable *bool   `json:"master_enable,omitempty"`
	SenderID     Setting `json:"sender_id,omitempty"`
	ReceiverID   Setting `json:"receiver_id,omitempty"`
	Activation   struct {
		Mode           Setting `json:"mode"`
		RequestedTime  string  `json:"requested_time,omitempty"`
		ActivationTime string  `json:"activation_time,omitempty"`
	} `json:"activation,omitzero"`
	TransportFile struct {
		Data string `json:"data"`
		Type string `json:"type"`
	} `json:"transport_file,omitzero"`
	Legs []RemoteLeg `json:"transport_params,omitempty"`
}

// Connection is the IS-05 resource of one remote sender or receiver.
type Connection struct {
	// Endpoint is what was opened.
	Endpoint RemoteEndpoint
	// API is the base URL that answered.
	API    string
	client *Client
	url    string
}

func (c *Client) connectionAt(base string, e RemoteEndpoint) *Connection {
	return &Connection{Endpoint: e, API: base, client: c, url: fmt.Sprintf("%s/single/%ss/%s", base, e.Kind, url.PathEscape(e.ID))}
}

// Active reads /active.
func (c *Connection) Active(ctx context.Context) (RemoteParams, error) {
	return c.call(ctx, http.MethodGet, "/active", nil)
}

// Staged reads /staged.
func (c *Connection) Staged(ctx context.Context) (RemoteParams, error) {
	return c.call(ctx, http.MethodGet, "/staged", nil)
}

// Patch stages parameters, activates them if they have a mode, and returns what is staged.
func (c *Connection) Patch(ctx context.Context, p RemoteParams) (RemoteParams, error) {
	body := remoteBody{MasterEnable: &p.MasterEnable, Legs: p.Legs}
	if peer := cmp.Or(Setting(p.PeerID), SettingNull); c.Endpoint.Kind == node.Sender {
		body.ReceiverID = peer
	} else {
		body.SenderID = peer
	}
	body.Activation.Mode, body.Activation.RequestedTime = Setting(p.Mode), p.RequestedTime
	if p.SDP != "" {
		body.TransportFile.Data, body.TransportFile.Type = p.SDP, "application/sdp"
	}
	data, err := json.Marshal(body)
	if err != nil {
		return RemoteParams{}, err
	}
	return c.call(ctx, http.MethodPatch, "/staged", data)
}

// Cancel withdraws a scheduled activation.
func (c *Connection) Cancel(ctx context.Context) error {
	_, err := c.call(ctx, http.MethodPatch, "/staged", []byte(`{"activation":{"mode":null}}`))
	return err
}

func (c *Connection) call(ctx context.Context, method, path string, request []byte) (RemoteParams, error) {
	var body remoteBody
	if _, err := c.client.callJSON(ctx, method, c.url+path, request, &body); err != nil {
		return RemoteParams{}, err
	}
	if body.MasterEnable == nil {
		return RemoteParams{}, fmt.Errorf("%s %s: the answer has no master_enable", method, c.url+path)
	}
	text := func(s Setting) string {
		if s == SettingNull {
			return ""
		}
		return string(s)
	}
	return RemoteParams{
		MasterEnable: *body.MasterEnable, PeerID: cmp.Or(text(body.SenderID), text(body.ReceiverID)),
		Mode: text(body.Activation.Mode), RequestedTime: body.Activation.RequestedTime, ActivationTime: body.Activation.ActivationTime,
		Legs: body.Legs, SDP: body.TransportFile.Data,
	}, nil
}

// Interfaces returns, for each leg of a receiver, the addresses that its constraints offer.
func (c *Connection) Interfaces(ctx context.Context) ([][]Setting, error) {
	var constraints []struct {
		InterfaceIP struct{ Enum []Setting } `json:"interface_ip"`
	}
	if err := c.client.getJSON(ctx, c.url+"/constraints", &constraints); err != nil {
		return nil, err
	}
	legs := make([][]Setting, len(constraints))
	for i, leg := range constraints {
		legs[i] = leg.InterfaceIP.Enum
	}
	return legs, nil
}

// NodeStatus decodes the /api/v1/status of the endpoint's node, which only an nmosnode has.
func (c *Connection) NodeStatus(ctx context.Context, into any) error {
	return c.Get(ctx, "/api/v1/status", into)
}

// Get decodes the JSON at a path of the endpoint's node, such as /api/v1/events.
func (c *Connection) Get(ctx context.Context, path string, into any) error {
	return c.client.getJSON(ctx, serverOf(c.API)+path, into)
}

// TransportFile reads a sender's SDP from its Connection API.
func (c *Connection) TransportFile(ctx context.Context) ([]byte, error) {
	return c.client.Manifest(ctx, c.url+"/transportfile")
}

// Manifest reads an SDP file.
func (c *Client) Manifest(ctx context.Context, address string) ([]byte, error) {
	data, _, err := c.do(ctx, http.MethodGet, address, "application/sdp, */*;q=0.1", nil)
	return data, err
}
