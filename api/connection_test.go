package api

import (
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"os"
	"path"
	"slices"
	"strings"
	"testing"

	"github.com/xeipuuv/gojsonschema"
)

// publishedCheck returns a function that requires a body to satisfy one of AMWA's schemas.
func publishedCheck(t *testing.T, spec, version string) func(name string, body []byte) {
	dir := "../../shared/nmos/" + spec + "-" + version + "/schemas"
	if _, err := os.Stat(dir); err != nil {
		if os.Getenv("CI") == "true" {
			t.Fatal(err)
		}
		t.Skip("AMWA's schemas are not in ../shared")
	}
	return func(name string, body []byte) {
		t.Helper()
		if _, err := os.Stat(path.Join(dir, name+".json")); err != nil {
			name = version + "-" + name
		}
		result, err := gojsonschema.Validate(
			gojsonschema.NewReferenceLoaderFileSystem("file:///"+name+".json", http.Dir(dir)), gojsonschema.NewBytesLoader(body))
		if err != nil {
			t.Fatal(err)
		}
		if !result.Valid() {
			t.Errorf("%s does not satisfy %s: %v", body, name, result.Errors())
		}
	}
}

func TestEveryResponseSatisfiesThePublishedSchemas(t *testing.T) {
	for _, version := range []string{"v1.0", "v1.1"} {
		t.Run(version, func(t *testing.T) {
			check, b, base := publishedCheck(t, "is-05", version), newBench(t), "/x-nmos/connection/"+version
			call := func(schema, method, path, body string, code int) []byte {
				t.Helper()
				w := b.call(method, base+path, body, code)
				wantHeader(t, w, "Content-Type", "application/json")
				check(schema, w.Body.Bytes())
				return w.Body.Bytes()
			}
			children := func(schema, path string) (list []string) {
				_ = json.Unmarshal(call(schema, "GET", path, "", 200), &list)
				return list
			}
			children("connectionapi-base", "/")
			children("connectionapi-bulk", "/bulk/")
			for _, kinds := range children("connectionapi-single", "/single/") {
				kind := strings.TrimSuffix(kinds, "s/")
				response := kind + "-response-schema"
				for _, id := range children("sender-receiver-base", "/single/"+kinds) {
					endpoint := "/single/" + kinds + id
					for _, child := range children("connectionapi-"+kind, endpoint) {
						b.call("GET", base+endpoint+child, "", 200)
					}
					if version != "v1.0" {
						call("transporttype-response-schema", "GET", endpoint+"transporttype", "", 200)
					}
					constraints := call("constraints-schema", "GET", endpoint+"constraints", "", 200)
					type step struct {
						body string
						code int
					}
					steps := []step{
						{`{}`, 200}, {`{"activation":{"mode":"activate_immediate"}}`, 200}, {`{"master_enable":0}`, 400},
						{`{"activation":{"mode":"activate_scheduled_relative","requested_time":"999:0"}}`, 202}, {`{}`, 423},
						{`{"activation":{"mode":null}}`, 200},
					}
					if kind == "receiver" {
						file, _ := json.Marshal(b.call("GET", base+b.tx+"/transportfile", "", 200).Body.String())
						steps = append(steps, step{fmt.Sprintf(`{"sender_id":%q,"activation":{"mode":"activate_immediate"},
							"transport_file":{"data":%s,"type":"application/sdp"}}`, path.Base(b.tx), file), 200})
					}
					for _, s := range steps {
						schema := response
						if s.code >= 400 {
							schema = "error"
						}
						call(schema, "PATCH", endpoint+"staged", s.body, s.code)
						for _, resource := range []string{"staged", "active"} {
							meetsConstraints(t, call(response, "GET", endpoint+resource, "", 200), constraints, resource == "staged")
						}
					}
					entry := fmt.Sprintf(`{"id":%q,"params":{}}`, path.Base(id))
					call("bulk-response-schema", "POST", "/bulk/"+kinds, "["+entry+","+entry+"]", 200)
				}
				call("bulk-response-schema", "POST", "/bulk/"+kinds, "[]", 200)
				call("error", "POST", "/bulk/"+kinds, "{}", 400)
				call("error", "GET", "/bulk/"+kinds, "", 405)
				call("error", "PATCH", "/single/"+kinds+"unknown/staged", "{}", 404)
			}
		})
	}
}

// meetsConstraints requires the same legs and keys as the constraints, and values within them.
func meetsConstraints(t *testing.T, params, constraints []byte, autoAllowed bool) {
	t.Helper()
	var rules []map[string]any
	var body struct {
		Legs []map[string]any `json:"transport_params"`
	}
	if json.Unmarshal(constraints, &rules) != nil || json.Unmarshal(params, &body) != nil || len(rules) != len(body.Legs) {
		t.Fatalf("%s against %s", params, constraints)
	}
	for i, leg := range body.Legs {
		if keys, want := slices.Sorted(maps.Keys(leg)), slices.Sorted(maps.Keys(rules[i])); !slices.Equal(keys, want) {
			t.Errorf("keys %v, constraints %v", keys, want)
		}
		size := len(leg)
		if maps.DeleteFunc(leg, func(_ string, value any) bool { return value == "auto" }); len(leg) != size && !autoAllowed {
			t.Errorf("auto in %s", params)
		}
		result, err := gojsonschema.Validate(gojsonschema.NewGoLoader(map[string]any{"properties": rules[i]}), gojsonschema.NewGoLoader(leg))
		if err != nil || !result.Valid() {
			t.Errorf("%v against %v: %v, %v", leg, rules[i], result, err)
		}
	}
}
