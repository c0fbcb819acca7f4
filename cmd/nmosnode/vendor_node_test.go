package main

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
)

type jsonObject = map[string]any

// vendorNode imitates another vendor's node: IS-04 v1.2, IS-05 v1.0 with the core and multicast
// parameters, no /api/v1/, and no SDP for a sender that is off. It moves no media.
type vendorNode struct {
	*httptest.Server
	label string
	// token, if set, is required of every request.
	token string

	mu        sync.Mutex
	endpoints []*vendorEndpoint
	// patches holds "label body" for each PATCH.
	patches []string
	// pages holds the answers at paths outside the NMOS APIs.
	pages map[string]*vendorPage
}

// vendorPage gives its bodies in turn, and then the last for ever.
type vendorPage struct {
	code   int
	bodies []string
}

func (n *vendorNode) serve(path string, code int, bodies ...string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.pages[path] = &vendorPage{code, bodies}
}

type vendorEndpoint struct {
	kind, label, id, format string
	active, staged          jsonObject
	// refuse fails every PATCH, and ignore accepts them without effect.
	refuse, ignore bool
	// gone leaves the endpoint in IS-04 alone.
	gone bool
}

func newVendorNode(t *testing.T, label string) *vendorNode {
	n := &vendorNode{label: label, pages: map[string]*vendorPage{}}
	n.Server = httptest.NewServer(n)
	t.Cleanup(n.Close)
	return n
}

func (n *vendorNode) add(kind, label string, on bool, legs []any) *vendorEndpoint {
	n.mu.Lock()
	defer n.mu.Unlock()
	e := &vendorEndpoint{kind: kind, label: label, format: "video", id: fmt.Sprintf("%07x%d-0000-4000-8000-000000000000", n.label[0], len(n.endpoints))}
	e.active = jsonObject{"master_enable": on, e.peerKey(): nil, "transport_params": legs, "activation": jsonObject{"mode": nil}}
	e.staged = cloneJSON(e.active)
	n.endpoints = append(n.endpoints, e)
	return e
}

// sender adds a sender with a leg for each destination. Leg n sends from 10.n.0.1.
func (n *vendorNode) sender(label string, on bool, destinations ...string) *vendorEndpoint {
	var legs []any
	for i, to := range destinations {
		legs = append(legs, jsonObject{"rtp_enabled": true, "source_ip": fmt.Sprintf("10.%d.0.1", i+1), "destination_ip": to, "destination_port": 5000})
	}
	return n.add("sender", label, on, legs)
}

// receiver adds a receiver with a leg for each interface.
func (n *vendorNode) receiver(label string, interfaces ...string) *vendorEndpoint {
	var legs []any
	for _, address := range interfaces {
		legs = append(legs, jsonObject{"rtp_enabled": true, "interface_ip": address, "source_ip": nil, "multicast_ip": nil, "destination_port": 6000})
	}
	return n.add("receiver", label, false, legs)
}

func (e *vendorEndpoint) peerKey() string {
	return map[string]string{"sender": "receiver_id", "receiver": "sender_id"}[e.kind]
}

func cloneJSON(o jsonObject) (clone jsonObject) {
	data, _ := json.Marshal(o)
	_ = json.Unmarshal(data, &clone)
	return clone
}

func vendorLegs(params jsonObject) (legs []jsonObject) {
	list, _ := params["transport_params"].([]any)
	for _, leg := range list {
		legs = append(legs, leg.(jsonObject))
	}
	return legs
}

// takePatches returns the PATCHes since the last call.
func (n *vendorNode) takePatches() []string {
	n.mu.Lock()
	defer n.mu.Unlock()
	patches := n.patches
	n.patches = nil
	return patches
}

func (n *vendorNode) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	n.mu.Lock()
	defer n.mu.Unlock()
	code, body := n.answer(r)
	w.WriteHeader(code)
	if text, ok := body.(string); !ok {
		_ = json.NewEncoder(w).Encode(body)
	} else if code < 300 {
		fmt.Fprint(w, text)
	} else {
		_ = json.NewEncoder(w).Encode(jsonObject{"code": code, "error": text, "debug": nil})
	}
}

func (n *vendorNode) answer(r *http.Request) (int, any) {
	if n.token != "" && r.Header.Get("Authorization") != "Bearer "+n.token {
		return 401, "no valid token"
	}
	if page := n.pages[r.URL.Path]; page != nil {
		body := page.bodies[0]
		page.bodies = page.bodies[min(1, len(page.bodies)-1):]
		return page.code, json.RawMessage(body)
	}
	resources := jsonObject{
		"": []string{"v1.2/"}, "v1.2/self": jsonObject{"id": n.label + "-id", "label": n.label},
		"v1.2/devices": []jsonObject{{"id": "device", "node_id": n.label + "-id", "controls": []jsonObject{
			{"type": "urn:x-nmos:control:sr-ctrl/v1.0", "href": n.URL + "/x-nmos/connection/v1.0/"},
		}}},
	}
	lists := map[string][]jsonObject{"senders": {}, "receivers": {}, "flows": {}}
	for _, e := range n.endpoints {
		if rest, ok := strings.CutPrefix(r.URL.Path, "/x-nmos/connection/v1.0/single/"+e.kind+"s/"+e.id+"/"); ok && !e.gone {
			return n.connection(e, r, rest)
		}
		resource := jsonObject{
			"id": e.id, "label": e.label, "device_id": "device", "transport": "urn:x-nmos:transport:rtp",
			"subscription": jsonObject{"active": e.active["master_enable"], e.peerKey(): e.active[e.peerKey()]},
		}
		if format := "urn:x-nmos:format:" + e.format; e.kind == "sender" {
			resource["flow_id"] = "flow" + e.id
			lists["flows"] = append(lists["flows"], jsonObject{"id": "flow" + e.id, "format": format, "media_type": e.format + "/raw"})
		} else {
			resource["format"] = format
		}
		lists[e.kind+"s"] = append(lists[e.kind+"s"], resource)
	}
	for name, list := range lists {
		resources["v1.2/"+name] = list
	}
	if body, ok := resources[strings.TrimPrefix(r.URL.Path, "/x-nmos/node/")]; ok {
		return 200, body
	}
	return 404, "not found"
}

func (n *vendorNode) connection(e *vendorEndpoint, r *http.Request, resource string) (int, any) {
	switch r.Method + " " + resource {
	case "GET active":
		return 200, e.active
	case "GET staged":
		return 200, e.staged
	case "GET constraints":
		var legs []jsonObject
		for _, leg := range vendorLegs(e.active) {
			offered := []string{"10.1.0.2", "10.2.0.2"}
			if leg["interface_ip"] == "0.0.0.0" { // Its first interface is missing.
				offered[0] = "0.0.0.0"
			}
			legs = append(legs, jsonObject{"interface_ip": jsonObject{"enum": offered}})
		}
		return 200, legs
	case "GET transportfile":
		if e.active["master_enable"] == true {
			return 200, e.sdp()
		}
	case "PATCH staged":
		var patch jsonObject
		if err := json.NewDecoder(r.Body).Decode(&patch); err != nil {
			return 400, err.Error()
		}
		n.patches = append(n.patches, e.label+" "+summarisePatch(patch))
		return e.patch(patch)
	}
	return 404, "not found"
}

func (e *vendorEndpoint) sdp() string {
	text := "v=0\no=- 0 0 IN IP4 10.1.0.1\ns=x\nt=0 0\na=group:DUP 0 1\n"
	for i, leg := range vendorLegs(e.active) {
		text += fmt.Sprintf("m=video %v RTP/AVP 33\nc=IN IP4 %v\na=mid:%d\n", leg["destination_port"], leg["destination_ip"], i)
	}
	return text
}

func (e *vendorEndpoint) patch(patch jsonObject) (int, any) {
	activation, _ := patch["activation"].(jsonObject)
	mode, _ := activation["mode"].(string)
	legs := vendorLegs(patch)
	switch {
	case e.refuse:
		return 400, "unsupported format"
	case e.staged["activation"].(jsonObject)["mode"] != nil && (activation == nil || mode != ""):
		return 423, "locked"
	case legs != nil && len(legs) != len(vendorLegs(e.staged)):
		return 400, "wrong number of legs"
	}
	if file, ok := patch["transport_file"].(jsonObject); ok && strings.Contains(file["data"].(string), "a=rtcp:") {
		return 500, "unexpected object field"
	}
	staged := cloneJSON(e.staged)
	for i, leg := range legs {
		for key := range leg {
			if _, ok := vendorLegs(staged)[i][key]; !ok {
				return 400, "unknown parameter " + key
			}
		}
		maps.Copy(vendorLegs(staged)[i], leg)
	}
	delete(patch, "transport_params")
	maps.Copy(staged, patch)
	if e.staged = staged; mode == "" {
		return 200, staged
	}
	activation["activation_time"] = "1896091237:0"
	if mode != "activate_immediate" {
		return 202, staged
	}
	if !e.ignore {
		e.active = cloneJSON(staged)
	}
	e.staged = cloneJSON(staged)
	e.staged["activation"] = jsonObject{"mode": nil}
	return 200, staged
}

// summarisePatch words a PATCH in one line: enable, peer, mode, the SDP's addresses, then the legs.
func summarisePatch(patch jsonObject) string {
	var words []string
	if on, ok := patch["master_enable"].(bool); ok {
		peer, _ := cmp.Or(patch["sender_id"], patch["receiver_id"], any("null")).(string)
		words = append(words, map[bool]string{true: "on", false: "off"}[on], strings.TrimLeft(strings.Split(peer, "-")[0], "0"))
	}
	if activation, ok := patch["activation"].(jsonObject); ok {
		mode, _ := cmp.Or(activation["mode"], any("cancel")).(string)
		words = append(words, mode[strings.LastIndex(mode, "_")+1:])
	}
	if file, ok := patch["transport_file"].(jsonObject); ok {
		for line := range strings.SplitSeq(file["data"].(string), "\r\n") {
			if address, ok := strings.CutPrefix(line, "c=IN IP4 "); ok {
				words = append(words, "c="+address)
			}
		}
	}
	if legs, ok := patch["transport_params"]; ok {
		data, _ := json.Marshal(legs)
		words = append(words, string(bytes.ReplaceAll(data, []byte(`"`), nil)))
	}
	return strings.Join(words, " ")
}
