package schemas

import (
	"encoding/json"
	"maps"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/xeipuuv/gojsonschema"
)

const publishedDir = "../../shared/nmos"

// published is one of AMWA's schemas for a PATCH, narrowed to RTP.
type published struct {
	version string
	whole   *gojsonschema.Schema
	// leg is for one entry of transport_params in v1.1, and for the whole array in v1.0.
	leg     *gojsonschema.Schema
	legKeys []string
}

func loadPublished(t *testing.T, version, kind string) published {
	t.Helper()
	dir := filepath.Join(publishedDir, "is-05-"+version, "schemas")
	if _, err := os.Stat(dir); err != nil {
		if os.Getenv("CI") == "true" {
			t.Fatal(err)
		}
		t.Skip("AMWA's schemas are not in ../shared")
	}
	whole, leg := kind+"-stage-schema.json", kind+"_transport_params_rtp.json"
	if version == "v1.0" {
		whole, leg = "v1.0-"+whole, "v1.0_"+leg
	}
	load := func(name string) *gojsonschema.Schema {
		return must(gojsonschema.NewSchema(gojsonschema.NewReferenceLoaderFileSystem("file:///"+name, http.Dir(dir))))
	}
	var o outline
	must(0, json.Unmarshal(must(os.ReadFile(filepath.Join(dir, leg))), &o))
	if o.Items != nil {
		o = *o.Items
	}
	return published{version, load(whole), load(leg), slices.Sorted(maps.Keys(o.Properties))}
}

// accepts gives the published verdict. It adds the one rule that v1.0 leaves to the
// constraints and we have in the schema: a leg has only RTP's keys.
func (p published) accepts(body []byte) bool {
	if !must(p.whole.Validate(gojsonschema.NewBytesLoader(body))).Valid() {
		return false
	}
	var patch struct {
		Legs []map[string]json.RawMessage `json:"transport_params"`
	}
	must(0, json.Unmarshal(body, &patch))
	for _, leg := range patch.Legs {
		if p.version == "v1.1" && !must(p.leg.Validate(gojsonschema.NewGoLoader(leg))).Valid() {
			return false
		}
		for key := range leg {
			if p.version == "v1.0" && !slices.Contains(p.legKeys, key) {
				return false
			}
		}
	}
	return true
}

func forEachSchema(t *testing.T, test func(t *testing.T, kind string, ours *Schema, theirs published)) {
	for name, ours := range map[string]*Schema{"v1.0 sender": Sender, "v1.1 sender": Sender, "v1.0 receiver": ReceiverV10, "v1.1 receiver": Receiver} {
		t.Run(name, func(t *testing.T) {
			version, kind, _ := strings.Cut(name, " ")
			test(t, kind, ours, loadPublished(t, version, kind))
		})
	}
}

func TestAgreesOnThePublishedExamples(t *testing.T) {
	forEachSchema(t, func(t *testing.T, kind string, ours *Schema, theirs published) {
		valid := 0
		// Every example, since those that are no request of this kind must be refused alike.
		for _, path := range must(filepath.Glob(filepath.Join(publishedDir, "is-05-"+theirs.version, "examples", "*.json"))) {
			bodies := []json.RawMessage{must(os.ReadFile(path))}
			if strings.HasSuffix(path, "bulk-"+kind+"-post.json") {
				if err := Bulk.Validate(bodies[0]); err != nil {
					t.Errorf("%s: %v", path, err)
				}
				var entries []struct{ Params json.RawMessage }
				must(0, json.Unmarshal(bodies[0], &entries))
				for _, entry := range entries {
					bodies = append(bodies, entry.Params)
				}
			}
			for _, body := range bodies {
				err := ours.Validate(body)
				if want := theirs.accepts(body); (err == nil) != want || strings.Contains(path, kind+"-patch") && !want {
					t.Errorf("%s: published says %v, we say %v", path, want, err)
				}
				if err == nil {
					valid++
				}
			}
		}
		if valid < 7 {
			t.Errorf("only %d examples were valid", valid)
		}
	})
}

// probes are values on both sides of every boundary in the schemas.
var probes = strings.Fields(`null true false -1 0 1 3 4 200 201 65535 65536 5000.0 5e3 1.5 [] {} [{}] [1] "" "auto" "Auto" "auto\n" "5000"
	"232.1.1.1" "232.1.1" "232.01.1.1" "ff3e::1" "::ffff:1.2.3.4" "fe80::1%eth0" "host" "1D" "2D" "3D" "XOR" "Reed-Solomon" "0:0" "1:" "1.5" "-1:0"
	"activate_immediate" "activate_scheduled_relative" "activate_scheduled_absolute" "application/sdp"
	"5709255c-c0ae-4e1e-99a0-e872e83e48e0" "5709255C-C0AE-4E1E-99A0-E872E83E48E0" "5709255c-c0ae-7e1e-99a0-e872e83e48e0"`)

func TestAgreesOnGeneratedBodies(t *testing.T) {
	if testing.Short() {
		t.Skip("too slow for -short")
	}
	forEachSchema(t, func(t *testing.T, _ string, ours *Schema, theirs published) {
		agree := func(body string) bool {
			err := ours.Validate([]byte(body))
			if want := theirs.accepts([]byte(body)); (err == nil) != want {
				t.Errorf("%s: published says %v, we say %v", body, want, err)
			}
			return err == nil
		}
		// Each probe in each place, and then seeded mixtures, mostly of what was valid alone.
		top := []string{
			`"sender_id":@`, `"receiver_id":@`, `"master_enable":@`, `"other":@`, `"transport_params":@`,
			`"activation":@`, `"activation":{"mode":@}`, `"activation":{"mode":null,"requested_time":@}`,
			`"activation":{"requested_time":@}`, `"activation":{"mode":null,"activation_time":@}`,
			`"transport_file":@`, `"transport_file":{"data":@}`, `"transport_file":{"type":@}`,
			`"transport_file":{"data":@,"type":null}`, `"transport_file":{"data":"","type":@}`, `"transport_file":{"data":"","type":"","other":@}`,
		}
		legKeys := append(theirs.legKeys, "multicast_ip", "destination_ip", "broker_topic", "fec_enable")
		if theirs.version == "v1.1" {
			legKeys = append(legKeys, "ext_a", "ext_", "ext_a-b")
		}
		good := map[string][]string{}
		for _, probe := range probes {
			agree(probe)
			for _, member := range top {
				if member = strings.Replace(member, "@", probe, 1); agree("{"+member+"}") && !strings.Contains(member, "transport_params") {
					key, _, _ := strings.Cut(member[1:], `"`)
					good["top "+key] = append(good["top "+key], member)
				}
			}
			for _, key := range legKeys {
				if member := `"` + key + `":` + probe; agree(`{"transport_params":[{` + member + `}]}`) {
					good["leg "+key] = append(good["leg "+key], member)
				}
			}
		}
		random := rand.New(rand.NewPCG(1, 2))
		members := func(place string) (list []string) {
			for _, key := range slices.Sorted(maps.Keys(good)) {
				name, here := strings.CutPrefix(key, place+" ")
				switch n := random.IntN(60); {
				case here && n == 0:
					list = append(list, `"`+name+`":`+probes[random.IntN(len(probes))])
				case here && n < 30:
					list = append(list, good[key][random.IntN(len(good[key]))])
				}
			}
			return list
		}
		const mixtures = 400
		valid := 0
		for range mixtures {
			legs := `"transport_params":[{` + strings.Join(members("leg"), ",") + `},{` + strings.Join(members("leg"), ",") + `}]`
			if agree("{" + strings.Join(append(members("top"), legs), ",") + "}") {
				valid++
			}
		}
		if valid < mixtures/4 || valid > mixtures*9/10 {
			t.Errorf("%d of %d mixtures were valid, which tests one side too little", valid, mixtures)
		}
	})
}
