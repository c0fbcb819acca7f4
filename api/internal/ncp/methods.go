package ncp

import (
	"bytes"
	"encoding/json"
	"math"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/nmosnode/nmosnode/api/internal/ms05"
)

// arguments has a field for every parameter of every method.
type arguments struct {
	ID    ms05.ID         `json:"id"`
	Index uint32          `json:"index"`
	Value json.RawMessage `json:"value"`

	Recurse          bool         `json:"recurse"`
	Path             []string     `json:"path"`
	Role             string       `json:"role"`
	CaseSensitive    bool         `json:"caseSensitive"`
	MatchWholeString bool         `json:"matchWholeString"`
	Class            ms05.ClassID `json:"classId"`
	IncludeDerived   bool         `json:"includeDerived"`

	Name             string `json:"name"`
	IncludeInherited bool   `json:"includeInherited"`
}

func isNull(data json.RawMessage) bool { return bytes.Equal(data, []byte("null")) }

// execute carries out a command. mayWrite returns why the client may change nothing, or nil.
func (d *Device) execute(c command, mayWrite func() error) result {
	var oid int64
	var id ms05.ID
	if json.Unmarshal(c.OID, &oid) != nil || json.Unmarshal(c.Method, &id) != nil {
		return failure(ms05.BadCommandFormat, "a command needs an oid that is a whole number, and a methodId with a level and an index")
	}
	o := d.object(oid)
	if o == nil {
		return noObject(oid)
	}
	method, ok := o.class.Method(id)
	if !ok {
		return failure(ms05.MethodNotImplemented, "%s has no method %v", o.role, id)
	}
	args, refusal := parseArguments(method, c.Arguments)
	if refusal != nil {
		return *refusal
	}
	if method.Name == "Set" || method.Name == resetMethod {
		if err := mayWrite(); err != nil {
			return failure(ms05.Unauthorized, "%v", err)
		}
	}
	if o.monitor != nil && id.Level > 1 {
		return d.invokeMonitor(o, method.Name)
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	switch {
	case d.objects[o.oid] != o:
		return noObject(oid)
	case id.Level == 1:
		return d.invokeObject(o, method.Name, args)
	case o.class.Is(ms05.Block):
		return d.invokeBlock(o, method.Name, args)
	}
	return invokeClassManager(method.Name, args)
}

func (d *Device) object(oid int64) *object {
	if oid < 0 || oid > math.MaxUint32 {
		return nil
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.objects[ms05.OID(oid)]
}

func noObject(oid int64) result { return failure(ms05.BadOID, "no object has the oid %d", oid) }

func parseArguments(method ms05.Method, data json.RawMessage) (args arguments, refusal *result) {
	var given map[string]json.RawMessage
	if data != nil && json.Unmarshal(data, &given) != nil {
		return args, new(failure(ms05.BadCommandFormat, "arguments must be an object"))
	}
	for _, p := range method.Parameters {
		value := given[p.Name]
		if value == nil || isNull(value) && !p.Nullable {
			return args, new(failure(ms05.ParameterError, "%s needs the argument %s", method.Name, p.Name))
		}
		// One at a time, so that an error names its argument, and those that the method lacks are passed over.
		if json.Unmarshal(slices.Concat([]byte(`{"`+p.Name+`":`), value, []byte("}")), &args) != nil {
			return args, new(failure(ms05.ParameterError, "the argument %s must be an %s", p.Name, p.Type))
		}
	}
	return args, nil
}

func (d *Device) invokeObject(o *object, method string, args arguments) result {
	p, ok := o.class.Property(args.ID)
	switch {
	case !ok:
		return failure(ms05.PropertyNotImplemented, "%s has no property %v", o.role, args.ID)
	case method == "Get":
		return value(d.get(o, p))
	case p.ReadOnly && !strings.HasPrefix(method, "Get"):
		return failure(ms05.Readonly, "%s is read-only", p.Name)
	case method == "Set":
		return d.set(o, p, args.Value)
	case !p.Sequence && p.Type != "NcClassId": // No sequence is writable, so this is the end of the methods that change one.
		return failure(ms05.InvalidRequest, "%s is not a sequence", p.Name)
	}
	items := reflect.ValueOf(d.get(o, p))
	switch {
	case method == "GetSequenceLength" && items.IsNil():
		return value(nil)
	case method == "GetSequenceLength":
		return value(items.Len())
	case int64(args.Index) >= int64(items.Len()):
		return failure(ms05.IndexOutOfBounds, "%s has %d items, so none at index %d", p.Name, items.Len(), args.Index)
	}
	return value(items.Index(int(args.Index)).Interface())
}

// set changes a writable property.
func (d *Device) set(o *object, p ms05.Property, data json.RawMessage) result {
	var on bool
	var seconds float64
	var text *string
	into := map[ms05.Text]any{"NcBoolean": &on, "NcUint32": &seconds, "NcString": &text}[p.Type]
	if json.Unmarshal(data, into) != nil || isNull(data) && !p.Nullable {
		return failure(ms05.ParameterError, "%s must be an %s", p.Name, p.Type)
	}
	switch p.Name {
	case "enabled":
		if !on {
			return failure(ms05.InvalidRequest, "a monitor cannot be disabled")
		}
	case "autoResetCountersAndMessages":
		d.update(o, func(time.Time) { o.monitor.SetAutoReset(on) })
	case "statusReportingDelay":
		if seconds < 0 || seconds > maxDelay || seconds != math.Trunc(seconds) {
			return failure(ms05.ParameterError, "%s must be a whole number of seconds from 0 to %d", p.Name, maxDelay)
		}
		d.update(o, func(now time.Time) { o.monitor.SetDelay(now, time.Duration(seconds)*time.Second) })
	default:
		return d.setText(o, p, text)
	}
	return done
}

func (d *Device) setText(o *object, p ms05.Property, text *string) result {
	old := d.text(o, p.Name)
	stored, err := d.node.SetUserLabel(textName(o, p.Name), text)
	if err != nil {
		return failure(ms05.ParameterError, "%s: %v", p.Name, err)
	}
	if !reflect.DeepEqual(old, text) {
		d.notify(o, eventData{Property: p.ID, Value: text})
		if p.ID == userLabelID && o.owner != nil {
			d.notifyMember(o, itemChanged)
		}
	}
	return result{Status: ms05.OK, stored: stored}
}

func (d *Device) invokeBlock(block *object, method string, args arguments) result {
	match := everything
	switch method {
	case "FindMembersByPath":
		return d.findByPath(block, args.Path)
	case "FindMembersByRole":
		if args.Role == "" {
			return failure(ms05.ParameterError, "role is empty")
		}
		fold := strings.ToLower
		if args.CaseSensitive {
			fold = func(role string) string { return role }
		}
		wanted := fold(args.Role)
		match = func(o *object) bool {
			role := fold(o.role)
			return role == wanted || !args.MatchWholeString && strings.Contains(role, wanted)
		}
	case "FindMembersByClassId":
		if len(args.Class) == 0 {
			return failure(ms05.ParameterError, "classId is empty")
		}
		match = func(o *object) bool {
			return o.class.Is(args.Class) && (args.IncludeDerived || len(o.class) == len(args.Class))
		}
	}
	return value(d.search(block, args.Recurse, match))
}

func (d *Device) findByPath(o *object, path []string) result {
	if len(path) == 0 {
		return failure(ms05.ParameterError, "path is empty")
	}
	for _, role := range path {
		i := slices.IndexFunc(o.members, func(member *object) bool { return member.role == role })
		if i < 0 {
			return value([]member{})
		}
		o = o.members[i]
	}
	return value([]member{d.describe(o)})
}

func invokeClassManager(method string, args arguments) result {
	if method == "GetDatatype" {
		if datatype, ok := ms05.DescribeDatatype(args.Name, args.IncludeInherited); ok {
			return value(datatype)
		}
		return failure(ms05.ParameterError, "no datatype has the name %.60q", args.Name)
	}
	if class, ok := args.Class.Describe(args.IncludeInherited); ok {
		return value(class)
	}
	return failure(ms05.ParameterError, "no class has the id %v", args.Class[:min(len(args.Class), 16)])
}
