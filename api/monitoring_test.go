package api

import (
	"encoding"
	"encoding/json"
	"fmt"
	"maps"
	"net"
	"net/http"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-chi/chi/v5"
	"github.com/xeipuuv/gojsonschema"

	"github.com/nmosnode/nmosnode/node"
	"github.com/nmosnode/nmosnode/node/status"
)

// description is as much of OpenAPI as the tests read.
type description struct {
	Paths map[string]map[string]json.RawMessage
	// Components is kept whole, for the references of a schema.
	Components json.RawMessage
}

type operation struct {
	RequestBody struct{ Content map[string]mediaType }
	Responses   map[string]struct{ Content map[string]mediaType }
}

type mediaType struct{ Schema, Example json.RawMessage }

func (b *bench) description() (d description) {
	b.t.Helper()
	if err := json.Unmarshal(b.call("GET", "/api/v1/openapi.json", "", 200).Body.Bytes(), &d); err != nil {
		b.t.Fatal(err)
	}
	return d
}

// operations returns each by its method and path, such as "GET /healthz".
func (d description) operations(t *testing.T) map[string]operation {
	all := map[string]operation{}
	for path, methods := range d.Paths {
		for method, raw := range methods {
			if method == "parameters" {
				continue
			}
			var op operation
			if err := json.Unmarshal(raw, &op); err != nil {
				t.Fatal(err)
			}
			all[strings.ToUpper(method)+" "+path] = op
		}
	}
	return all
}

func (d description) validate(t *testing.T, what string, schema, body []byte) {
	t.Helper()
	whole := fmt.Sprintf(`{"allOf": [%s], "components": %s}`, schema, d.Components)
	result, err := gojsonschema.Validate(gojsonschema.NewStringLoader(whole), gojsonschema.NewBytesLoader(body))
	if err != nil {
		t.Fatalf("%s: %v", what, err)
	}
	for _, fault := range result.Errors() {
		t.Errorf("%s: %s", what, fault)
	}
}

func TestOpenAPIHasEveryRoute(t *testing.T) {
	b := newBench(t)
	described := b.description().operations(t)
	_ = chi.Walk(b.Handler().(chi.Routes), func(method, path string, _ http.Handler, _ ...func(http.Handler) http.Handler) error {
		route := method + " " + path
		if _, ok := described[route]; !ok && (strings.HasPrefix(path, "/api/v1") || path == "/healthz") {
			t.Errorf("%s is served, but not described", route)
		}
		delete(described, route)
		return nil
	})
	for route := range described {
		t.Errorf("%s is described, but not served", route)
	}
}

func TestOpenAPIDescribesRealResponses(t *testing.T) {
	b := newBench(t)
	d := b.description()
	check := func() {
		for route, op := range d.operations(t) {
			method, path, _ := strings.Cut(route, " ")
			if _, isJSON := op.Responses["200"].Content["application/json"]; !isJSON {
				continue // These need a stream of their own kind, and have tests of their own.
			}
			label := map[bool]string{true: "tx", false: "rx"}[strings.Contains(path, "/senders/")]
			request := op.RequestBody.Content["application/json"]
			if request.Schema != nil {
				d.validate(t, route+", the example", request.Schema, request.Example)
			}
			w := b.call(method, strings.Replace(path, "{id}", label, 1), string(request.Example), 200)
			d.validate(t, route, op.Responses["200"].Content[w.Header().Get("Content-Type")].Schema, w.Body.Bytes())
		}
	}
	check()

	// Again with a stream, whose status has many more parts.
	const legs = `{"master_enable":true,"activation":{"mode":"activate_immediate"},"transport_params":[{%s,"destination_port":%d,` +
		`"rtcp_enabled":true,"rtcp_destination_port":%d},{"rtp_enabled":false}]}`
	media, control := freeUDPPort(t, 32000), freeUDPPort(t, 32050)
	b.call("PATCH", v11+b.rx+"/staged", fmt.Sprintf(legs, `"interface_ip":"127.0.0.1"`, media, control), 200)
	b.call("PATCH", v11+b.tx+"/staged", fmt.Sprintf(legs, `"destination_ip":"127.0.0.1"`, media, control), 200)
	for deadline := time.Now().Add(time.Minute); !strings.Contains(b.call("GET", "/api/v1/senders/tx", "", 200).Body.String(), `"counts"`); {
		if time.Now().After(deadline) {
			t.Fatal("the sender has no report from the receiver")
		}
		time.Sleep(50 * time.Millisecond)
	}
	check()
	d.validate(t, "a 404", []byte(`{"$ref": "#/components/schemas/Error"}`), b.call("GET", "/api/v1/senders/none", "", 404).Body.Bytes())

	if text := b.call("GET", "/metrics", "", 200).Body.String(); !strings.Contains(text, `label="tx",leg="1"} 1`) || !strings.Contains(text, "\ngo_goroutines ") {
		t.Errorf("the metrics lack the stream or the process:\n%s", text)
	}
}

// freeUDPPort returns the first free port above another. They lie below those that the system hands out.
func freeUDPPort(t *testing.T, above int) int {
	for port := above + 2; port < above+50; port += 2 {
		if socket, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1), Port: port}); err == nil {
			socket.Close()
			return port
		}
	}
	t.Fatal("no free port")
	return 0
}

type schema struct {
	Ref        string `json:"$ref"`
	Type       any
	OneOf      []schema
	Items      *schema
	Required   []string
	Properties map[string]schema
}

// No one response has every optional field, so the Go types are held to the schemas too.
func TestOpenAPIHasEveryField(t *testing.T) {
	var components struct{ Schemas map[string]schema }
	if err := json.Unmarshal(newBench(t).description().Components, &components); err != nil {
		t.Fatal(err)
	}
	var compare func(path string, goType reflect.Type, s schema)
	compare = func(path string, goType reflect.Type, s schema) {
		if len(s.OneOf) > 0 {
			s = s.OneOf[0] // The other is null.
		}
		if s.Ref != "" {
			s = components.Schemas[strings.TrimPrefix(s.Ref, "#/components/schemas/")]
		}
		if goType.Kind() == reflect.Pointer {
			goType = goType.Elem()
		}
		switch want := jsonType(goType); {
		case s.Type != want:
			t.Errorf("%s is described as %v, but is of type %s", path, s.Type, want)
		case want == "array":
			compare(path+"[]", goType.Elem(), *s.Items)
		case want == "object":
			unseen := maps.Clone(s.Properties)
			for _, field := range reflect.VisibleFields(goType) {
				name, option, _ := strings.Cut(field.Tag.Get("json"), ",")
				if field.Anonymous || !field.IsExported() {
					continue
				}
				compare(path+"."+name, field.Type, s.Properties[name])
				if always := option == ""; always != slices.Contains(s.Required, name) {
					t.Errorf("%s.%s: required should be %v", path, name, always)
				}
				delete(unseen, name)
			}
			for name := range unseen {
				t.Errorf("%s.%s is described, but does not exist", path, name)
			}
		}
	}
	compare("status", reflect.TypeFor[node.Status](), components.Schemas["Status"])
	compare("node", reflect.TypeFor[node.NodeStatus](), components.Schemas["Node"])
	compare("event", reflect.TypeFor[status.Event](), components.Schemas["Event"])
	compare("overview", reflect.TypeFor[overview](), components.Schemas["Overview"])
	compare("peers", reflect.TypeFor[peers](), components.Schemas["Peers"])
}

func jsonType(t reflect.Type) string {
	switch zero := reflect.Zero(t); {
	case t.Kind() == reflect.String || t.Implements(reflect.TypeFor[encoding.TextMarshaler]()):
		return "string"
	case t.Kind() == reflect.Bool:
		return "boolean"
	case zero.CanInt() || zero.CanUint():
		return "integer"
	case zero.CanFloat():
		return "number"
	case t.Kind() == reflect.Slice:
		return "array"
	}
	return "object"
}

func TestPageIsServedUnderItsPolicy(t *testing.T) {
	b := newBench(t)
	for path, contentType := range map[string]string{"/": "text/html", "/ui/main.js": "text/javascript", "/ui/page.css": "text/css"} {
		w := b.call("GET", path, "", 200)
		wantHeader(t, w, "Content-Type", contentType+"; charset=utf-8")
		policy := w.Header().Get("Content-Security-Policy")
		if !strings.HasPrefix(policy, "default-src 'none'; script-src 'self';") || strings.Contains(policy, "unsafe") || w.Body.Len() == 0 {
			t.Errorf("%s has %d bytes and the policy %q", path, w.Body.Len(), policy)
		}
	}
	for _, path := range []string{"/ui/none.js", "/ui/index.html", "/ui/..", "/ui/..%2fweb.go"} {
		b.call("GET", path, "", 404)
	}
}
