package schemas

import (
	"bytes"
	"encoding/json"
	"reflect"
	"testing"
)

func FuzzParseAgreesWithEncodingJSON(f *testing.F) {
	for _, seed := range []string{
		`0`, ` -1.5E+3 `, `""`, `null`, `[]`, `{}`, "[\ttrue ,\r\nfalse,null,[[],{}],1]", `{"a" : {"":[1,2e1]},"b":-0}`,
		`["\\","\"","\\\"]",",:","\u00e9\ud83d\ude00\ud800\n\/"]`, "{\"\xff\":\"é\xc3\"}", `{"\u0061":1,"b":"}"}`,
	} {
		if _, err := parse([]byte(seed), patchLimits); err != nil {
			f.Errorf("%s: %v", seed, err)
		}
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		got, err := parse(body, patchLimits)
		if err != nil {
			return
		}
		var want any
		decoder := json.NewDecoder(bytes.NewReader(body))
		decoder.UseNumber()
		if err := decoder.Decode(&want); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("got %#v, want %#v (%v)", got, want, err)
		}
		got, err = parse([]byte(`{"params":`+string(body)+`,"id":true}`), bulkLimits)
		if err != nil || !reflect.DeepEqual(got, map[string]any{"params": nil, "id": true}) {
			t.Errorf("passing over it gave %#v, %v", got, err)
		}
	})
}
