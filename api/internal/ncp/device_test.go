package ncp

import (
	"encoding/json"
	"fmt"
	"net"
	"slices"
	"strings"
	"testing"

	"github.com/nmosnode/nmosnode/api/internal/ms05"
	"github.com/nmosnode/nmosnode/node"
)

// fits reports whether a value has the type that the device's own descriptors give it. A struct may be of a derived type.
func fits(value any, f ms05.Field) bool {
	if value == nil || f.Type == "" {
		return f.Nullable
	}
	if f.Sequence {
		items, ok := value.([]any)
		return ok && !slices.ContainsFunc(items, func(item any) bool { return !fits(item, ms05.Field{Type: f.Type}) })
	}
	d, known := ms05.DescribeDatatype(string(f.Type), true)
	switch {
	case !known:
		return false
	case d.Sequence != nil:
		return fits(value, ms05.Field{Type: *d.Parent, Sequence: *d.Sequence})
	case d.Items != nil:
		return slices.ContainsFunc(d.Items, func(item ms05.Item) bool { return value == float64(item.Value) })
	case d.Fields != nil:
		members, _ := value.(map[string]any)
		exact := len(members) == len(d.Fields) && !slices.ContainsFunc(d.Fields, func(f ms05.Field) bool {
			member, present := members[f.Name]
			return !present || !fits(member, f)
		})
		return exact || slices.ContainsFunc(ms05.Datatypes(), func(derived ms05.Datatype) bool {
			return derived.Fields != nil && *derived.Parent == f.Type && fits(value, ms05.Field{Type: ms05.Text(derived.Name)})
		})
	}
	switch value.(type) {
	case string:
		return f.Type == "NcString"
	case bool:
		return f.Type == "NcBoolean"
	case float64:
		return f.Type != "NcString" && f.Type != "NcBoolean"
	}
	return false
}

func decode[T any](t *testing.T, data string) (v T) {
	t.Helper()
	if err := json.Unmarshal([]byte(data), &v); err != nil {
		t.Fatalf("%v: %.200s", err, data)
	}
	return v
}

// A controller that knows only the root finds every object, and each property is as the class manager describes it.
func TestEveryPropertyFitsItsDescriptor(t *testing.T) {
	c := connect(t, newPair(t))
	objects := append(decode[[]member](t, c.call(1, "2m1", `"recurse":true`)), member{OID: 1, Class: ms05.Block})
	if len(objects) != 7 {
		t.Fatalf("%+v", objects)
	}
	for _, o := range objects {
		class := decode[ms05.Class](t, c.call(3, "3m1", fmt.Sprintf(`"classId":%s,"includeInherited":true`, encode(o.Class))))
		for _, p := range class.Properties {
			name := fmt.Sprintf("%dp%d", p.ID.Level, p.ID.Index)
			got := c.get(int(o.OID), name)
			if !fits(decode[any](t, got), p.Field) {
				t.Errorf("%s.%s is no %s: %.300s", class.Name, p.Name, p.Type, got)
			}
			want := map[bool]int{true: 405, false: 200}[p.ReadOnly]
			if set := c.outcomes(commandText(int(o.OID), "1m2", id(name)+`,"value":`+got))[0]; set.Status != want {
				t.Errorf("setting %s.%s to its value: %+v", class.Name, p.Name, set)
			}
		}
	}
}

func TestMethods(t *testing.T) {
	d := newPair(t)
	c, rx := connect(t, d), d.node.Endpoints(node.Receiver)[0].ID()
	const anyCase = `,"caseSensitive":false,"matchWholeString":false,"recurse":false`
	for _, test := range []struct {
		oid          int
		method, args string
		status       int
		// want is part of the value or the error. For a search it is the oids that are found.
		want string
	}{
		{100, "1m1", id("1p7"), 200, `[{"contextNamespace":"x-nmos","resource":{"resourceType":"receiver","id":"` + rx + `"}}]`},
		{101, "1m1", id("1p6"), 200, `"tx"`},
		{101, "1m1", id("4p10"), 200, `"internal"`},
		{101, "1m1", id("3p3"), 200, "3"},
		{6, "1m1", id("1p1"), 404, "oid 6"},
		{1<<32 + 1, "1m1", id("1p1"), 404, "oid"},
		{1, "1m1", id("3p1"), 502, "no property"},
		{1, "1m1", id("0p0"), 502, "no property"},
		{1, "1m1", "", 417, "needs the argument id"},
		{1, "1m1", `"id":"1p1"`, 417, "id must be an NcPropertyId"},
		{1, "1m8", "", 501, "no method"},
		{101, "4m3", "", 501, "no method"},
		{100, "1m2", id("3p3") + `,"value":61`, 417, "0 to 60"},
		{100, "1m2", id("3p3") + `,"value":0.5`, 417, "0 to 60"},
		{100, "1m2", id("3p3") + `,"value":null`, 417, "NcUint32"},
		{100, "1m2", id("4p14") + `,"value":1`, 417, "NcBoolean"},
		{100, "1m2", id("2p1") + `,"value":false`, 406, "cannot be disabled"},
		{100, "1m2", id("1p6"), 417, "needs the argument value"},
		{100, "1m2", id("1p6") + `,"value":"` + strings.Repeat("é", maxLabel) + `"`, 200, ""},
		{100, "1m2", id("1p6") + `,"value":"` + strings.Repeat("é", maxLabel+1) + `"`, 417, "255 characters"},
		{1, "1m3", id("2p2") + `,"index":3`, 200, `"role":"senders"`},
		{1, "1m3", id("2p2") + `,"index":4`, 414, "4 items"},
		{1, "1m3", id("2p2") + `,"index":-1`, 417, "index"},
		{1, "1m5", id("2p2") + `,"value":null`, 405, "read-only"},
		{1, "1m6", id("1p6") + `,"index":0`, 406, "not a sequence"},
		{1, "1m7", id("1p7"), 200, "null"},
		{100, "1m7", id("1p1"), 200, "4"},
		{1, "2m1", `"recurse":false`, 200, "[2 3 4 5]"},
		{1, "2m2", `"path":["receivers","` + rx + `"]`, 200, "[100]"},
		{1, "2m2", `"path":["senders","` + rx + `"]`, 200, "[]"},
		{1, "2m2", `"path":[]`, 417, "empty"},
		{1, "2m3", `"role":"MANAGER"` + anyCase, 200, "[2 3]"},
		{1, "2m3", `"role":"manager","caseSensitive":true,"matchWholeString":false,"recurse":true`, 200, "[]"},
		{1, "2m3", `"role":"Manager","caseSensitive":true,"matchWholeString":true,"recurse":true`, 200, "[]"},
		{1, "2m4", `"classId":[1,2,2],"includeDerived":true,"recurse":true`, 200, "[100 101]"},
		{1, "2m4", `"classId":[1,2,2],"includeDerived":false,"recurse":true`, 200, "[]"},
		{3, "3m1", `"classId":[1,9],"includeInherited":true`, 417, "no class"},
		{3, "3m2", `"name":"NcEventId","includeInherited":false`, 200, `"fields":[]`},
		{3, "3m2", `"name":"NcEventId","includeInherited":true`, 200, `"name":"level"`},
		{3, "3m2", `"name":"NcNothing","includeInherited":true`, 417, "no datatype"},
		{100, "4m1", "", 200, `{"name":"output","value":0,`},
		{100, "4m2", "", 200, `[{"name":"leg1","value":0,`},
		{101, "4m1", "", 200, `{"name":"leg2","value":0,`},
		{101, "4m2", "", 200, ""},
	} {
		got := c.outcomes(commandText(test.oid, test.method, test.args))[0]
		text := string(got.Value) + got.ErrorMessage
		if test.method[0] == '2' && got.Status == 200 {
			var oids []ms05.OID
			for _, m := range decode[[]member](t, text) {
				oids = append(oids, m.OID)
			}
			text = fmt.Sprint(oids)
		}
		if got.Status != test.status || !strings.Contains(text, test.want) {
			t.Errorf("%d %s %.80s: %d %.300s, want %d %s", test.oid, test.method, test.args, got.Status, text, test.status, test.want)
		}
	}
}

func (c *controller) wantNews(want ...string) {
	c.t.Helper()
	if got := c.news(); !slices.Equal(got, want) {
		c.t.Errorf("notifications:\n%s\nwant:\n%s", strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
}

// activate gives a receiver a port on loopback, and tries another if that is taken meanwhile.
func activate(t *testing.T, e *node.Endpoint, enable bool) {
	t.Helper()
	var err error
	for range 20 {
		var free net.PacketConn
		if free, err = net.ListenPacket("udp", "127.0.0.1:0"); err != nil {
			break
		}
		free.Close()
		const patch = `{"master_enable":%v,"activation":{"mode":"activate_immediate"},"transport_params":[{"destination_port":%d}]}`
		if _, err = e.Patch(node.V11, fmt.Appendf(nil, patch, enable, free.LocalAddr().(*net.UDPAddr).Port)); err == nil {
			return
		}
	}
	t.Fatal(err)
}

func TestAMonitorFollowsActivations(t *testing.T) {
	d := newPair(t)
	c, rx := connect(t, d), d.node.Endpoints(node.Receiver)[0]
	c.set(100, "3p3", "60")
	c.subscribe("100")
	activate(t, rx, true)
	c.wantNews("100 4p4 0 null 1", "100 4p11 0 null 1", "100 3p1 0 null 1")
	c.set(100, "3p3", "0")
	if c.news(); c.get(100, "3p1") != "3" || c.get(100, "4p6") != "1" || c.get(100, "4p5") == "null" {
		t.Errorf("a receiver without packets is %s: %s", c.get(100, "3p1"), c.get(100, "4p5"))
	}
	activate(t, rx, false)
	if c.get(100, "3p1") != "0" || c.get(100, "4p6") != "1" || !strings.HasPrefix(c.get(100, "4p5"), `"Previously: `) {
		t.Errorf("a disabled receiver is %s: %s", c.get(100, "3p1"), c.get(100, "4p5"))
	}
	c.news()
	c.call(100, "4m3", "")
	got := c.news()
	for _, want := range []string{"100 4p5 0 null null", "100 4p6 0 null 0", "100 3p2 0 null null"} {
		if !slices.Contains(got, want) {
			t.Errorf("a reset gave %q, without %q", got, want)
		}
	}
}

func TestMonitorsComeAndGoWithAReload(t *testing.T) {
	d := newDevice(t, newNode(t, node.Config{Receivers: receivers("a", "b")}))
	c, a := connect(t, d), d.node.Endpoints(node.Receiver)[0].ID()
	reload := func(all []node.ReceiverConfig) {
		t.Helper()
		if err := d.node.Reload(node.Config{Registry: "off", Workers: 1, Receivers: all}); err != nil {
			t.Fatal(err)
		}
	}
	described := func(oid int) string {
		return fmt.Sprintf(`{"classId":[1,2,2,1],"constantOid":false,"description":"a","oid":%d,"owner":4,"role":%q,"userLabel":"Studio"}`, oid, a)
	}
	c.subscribe("4,100")
	c.set(100, "1p6", `"Studio"`)
	c.set(101, "3p3", "9")
	c.wantNews(`100 1p6 0 null "Studio"`, "4 2p2 2 0 "+described(100))

	replaced := receivers("b")
	replaced[0].Legs = 2
	reload(replaced)
	c.wantNews("4 2p2 3 0 null")
	if gone := c.outcomes(commandText(100, "4m1", ""))[0]; gone.Status != 404 || c.get(101, "3p3") != "9" || !strings.Contains(c.call(101, "4m2", ""), "leg2") {
		t.Errorf("the removed monitor gives %+v, and the replaced one %s", gone, c.call(101, "4m2", ""))
	}
	reload(append(replaced, receivers("a")...))
	c.wantNews("4 2p2 1 1 " + described(102))
}

func TestLabelsSurviveARestart(t *testing.T) {
	cfg := node.Config{StateDir: t.TempDir(), Receivers: receivers("a", "b", "c")}
	d := newDevice(t, newNode(t, cfg))
	c := connect(t, d)
	c.set(100, "1p6", `"Studio"`)
	c.set(101, "1p6", "null")
	c.set(2, "3p6", `"Gateway 4"`)
	if err := d.node.Close(); err != nil {
		t.Fatal(err)
	}
	if late := c.outcomes(commandText(102, "1m2", id("1p6")+`,"value":"late"`))[0]; late.Status != 500 || !strings.Contains(late.ErrorMessage, "restart") {
		t.Errorf("a label that was not stored: %+v", late)
	}
	cfg.Receivers = receivers("c", "b", "a")
	c = connect(t, newDevice(t, newNode(t, cfg)))
	got := fmt.Sprintln(c.get(100, "1p6"), c.get(101, "1p6"), c.get(102, "1p6"), c.get(2, "3p6"), c.get(2, "3p7"))
	if want := `"c" null "Studio" "Gateway 4" null` + "\n"; got != want {
		t.Errorf("got %swant %s", got, want)
	}
}
