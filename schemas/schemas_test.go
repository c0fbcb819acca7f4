package schemas

import (
	"errors"
	"strings"
	"testing"
)

func TestErrorsNameTheField(t *testing.T) {
	leg := func(params string) string { return `{"transport_params":[{},{` + params + `}]}` }
	const id = `"id":"5709255c-c0ae-4e1e-99a0-e872e83e48e0"`
	for _, c := range []struct {
		schema     *Schema
		body, want string
	}{
		{Sender, ``, `the body is empty, and must be JSON`},
		{Sender, `{} x`, `the body is not JSON: invalid character 'x' after top-level value, at byte 4`},
		{Sender, `[]`, `the body must be an object, not []`},
		{Sender, `{"sender_id":null}`, `sender_id is not a known key; the keys are activation, master_enable, receiver_id, transport_params`},
		{Sender, `{"master_enable":true,"master_enable":false}`, `master_enable is given twice`},
		{Sender, `{"receiver_id":"A"}`, `receiver_id must be a UUID in lower case, or null, not "A"`},
		{Sender, `{"activation":{}}`, `activation.mode is missing`},
		{Sender, `{"activation":{"mode":null,"requested_time":"1.5"}}`, `activation.requested_time must be a TAI time as "seconds:nanoseconds", or null, not "1.5"`},
		{Sender, `{"transport_params":{}}`, `transport_params must be an array with one object for each leg, not {}`},
		{Sender, leg(`"destination_port":"5000"`), `transport_params[1].destination_port must be a port from 1 to 65535, or "auto", not "5000"`},
		{Sender, leg(`"destination_ip":"232.1.1"`), `transport_params[1].destination_ip must be an IPv4 or IPv6 address, or "auto", not "232.1.1"`},
		{Sender, leg(`"ext_x":[]`), `transport_params[1].ext_x must be a string, a number, true, false or null, not []`},
		{Sender, leg(`"ext_x":1,"ext_y-":1`), `transport_params[1].ext_y- is not a known key`},
		{Sender, `{"ext_x":1}`, `ext_x is not a known key`},
		{ReceiverV10, leg(`"fec_mode":"3D"`), `transport_params[1].fec_mode must be "1D", "2D" or "auto", not "3D"`},
		{Receiver, `{"transport_file":{"data":null}}`, `transport_file.type is missing`},
		{Bulk, `[{` + id + `,"params":{}},{` + id + `}]`, `[1].params is missing`},

		{Sender, leg(`"source_port":1e999999`), `transport_params[1].source_port is too long a number`},
		{Sender, leg(`"source_port":` + strings.Repeat("1", 33)), `transport_params[1].source_port is too long a number`},
		{Sender, strings.Repeat("[", 17) + strings.Repeat("]", 17), strings.Repeat("[0]", 16) + ` is nested more than 16 deep`},
		{Sender, strings.Repeat("[", 500_000), `the body is not JSON`},
		{Sender, `{"transport_params":[` + strings.Repeat("{},", 300_000) + `{}]}`, `the body has more than 1000 values`},
		{Bulk, `[` + strings.Repeat(`{`+id+`,"params":{}},`, 10_000) + `{}]`, `the body has more than 10000 entries`},
	} {
		err := c.schema.Validate([]byte(c.body))
		if err == nil || !strings.HasPrefix(err.Error(), c.want) {
			t.Errorf("%.80s:\n got %v\nwant %s", c.body, err, c.want)
		}
	}
}

func FuzzValidate(f *testing.F) {
	f.Add([]byte(`{"master_enable":true,"activation":{"mode":null},"transport_params":[{"source_port":5e3,"ext_a":{"":[]}}]}`))
	f.Add([]byte(`[{"id":"","params":{"params":1}}]`))
	f.Fuzz(func(t *testing.T, body []byte) {
		for _, schema := range []*Schema{Sender, Receiver, ReceiverV10, Bulk} {
			err := schema.Validate(body)
			if fault, ok := errors.AsType[*Error](err); err != nil && (!ok || len(fault.Error()) > 2000 || strings.HasPrefix(fault.Message, "must be ,")) {
				t.Errorf("%s: %#v", schema.file, err)
			}
		}
	})
}
