package ncp

import (
	"cmp"
	"slices"

	"github.com/nmosnode/nmosnode/api/internal/bcp008"
	"github.com/nmosnode/nmosnode/api/internal/ms05"
	"github.com/nmosnode/nmosnode/node/config"
)

// The limits on what may be set.
const (
	maxLabel = 255 // characters, which node.SetUserLabel enforces
	maxDelay = 60  // seconds
)

var (
	userLabelID = ms05.ID{Level: 1, Index: 6}
	membersID   = ms05.ID{Level: 2, Index: 2}
)

// object is an NcObject. Only members and the content of monitor change.
type object struct {
	oid   ms05.OID
	class ms05.ClassID
	role  string
	// label is the userLabel until a controller sets one.
	label   string
	owner   *object
	members []*object
	monitor *monitor
}

// member is an NcBlockMemberDescriptor.
type member struct {
	Description ms05.Text    `json:"description"`
	Role        string       `json:"role"`
	OID         ms05.OID     `json:"oid"`
	ConstantOID bool         `json:"constantOid"`
	Class       ms05.ClassID `json:"classId"`
	UserLabel   *string      `json:"userLabel"`
	Owner       ms05.OID     `json:"owner"`
}

func (d *Device) describe(o *object) member {
	return member{ms05.Text(o.label), o.role, o.oid, o.oid < firstMonitor, o.class, d.text(o, "userLabel"), o.owner.oid}
}

// search describes the members of a block that match.
func (d *Device) search(block *object, recurse bool, match func(*object) bool) []member {
	found := []member{}
	for _, o := range block.members {
		if match(o) {
			found = append(found, d.describe(o))
		}
		if recurse {
			found = append(found, d.search(o, true, match)...)
		}
	}
	return found
}

func everything(*object) bool { return true }

// textName is the name under which the node stores a writable text. Every role is unique in the whole device.
func textName(o *object, property string) string {
	if property == "userLabel" {
		return o.role
	}
	return o.role + "." + property
}

func (d *Device) text(o *object, property string) *string {
	text, set := d.node.UserLabel(textName(o, property))
	if !set && property == "userLabel" {
		return &o.label
	}
	return text
}

// get returns the value of one of an object's properties.
func (d *Device) get(o *object, p ms05.Property) any {
	switch p.Name {
	case "classId":
		return o.class
	case "oid":
		return o.oid
	case "constantOid":
		return o.oid < firstMonitor
	case "owner":
		if o.owner == nil {
			return nil
		}
		return o.owner.oid
	case "role":
		return o.role
	case "userLabel", "userInventoryCode", "deviceName", "deviceRole":
		return d.text(o, p.Name)
	case "touchpoints":
		return touchpoints(o)
	case "runtimePropertyConstraints":
		return constraints(o.class)
	case "enabled":
		return true
	case "members":
		return d.search(o, false, everything)
	case "controlClasses":
		return ms05.Classes()
	case "datatypes":
		return ms05.Datatypes()
	}
	if o.monitor == nil {
		return d.identity(p.Name)
	}
	all := properties(o.monitor.Report())
	return all[slices.IndexFunc(all, func(v propertyValue) bool { return v.id == p.ID })].value
}

// touchpoint is an NcTouchpointNmos.
type touchpoint struct {
	Namespace string   `json:"contextNamespace"`
	Resource  resource `json:"resource"`
}

type resource struct {
	Type string `json:"resourceType"`
	ID   string `json:"id"`
}

func touchpoints(o *object) []touchpoint {
	if o.monitor == nil {
		return nil
	}
	return []touchpoint{{"x-nmos", resource{string(o.monitor.kind), o.role}}}
}

// textConstraints is an NcPropertyConstraintsString.
type textConstraints struct {
	Property      ms05.ID   `json:"propertyId"`
	Default       ms05.Text `json:"defaultValue"`
	MaxCharacters uint32    `json:"maxCharacters"`
	Pattern       ms05.Text `json:"pattern"`
}

// numberConstraints is an NcPropertyConstraintsNumber.
type numberConstraints struct {
	Property ms05.ID `json:"propertyId"`
	Default  float64 `json:"defaultValue"`
	Minimum  float64 `json:"minimum"`
	Maximum  float64 `json:"maximum"`
	Step     float64 `json:"step"`
}

func constraints(id ms05.ClassID) (all []any) {
	class, _ := id.Describe(true)
	for _, p := range class.Properties {
		switch {
		case !p.ReadOnly && p.Type == "NcString":
			all = append(all, textConstraints{Property: p.ID, MaxCharacters: maxLabel})
		case p.Name == "statusReportingDelay":
			all = append(all, numberConstraints{Property: p.ID, Default: bcp008.DefaultDelay.Seconds(), Maximum: maxDelay, Step: 1})
		}
	}
	return all
}

// manufacturer is an NcManufacturer.
type manufacturer struct {
	Name         string    `json:"name"`
	Organization *int32    `json:"organizationId"`
	Website      ms05.Text `json:"website"`
}

// product is an NcProduct.
type product struct {
	Name        string    `json:"name"`
	Key         string    `json:"key"`
	Revision    string    `json:"revisionLevel"`
	Brand       ms05.Text `json:"brandName"`
	UUID        ms05.Text `json:"uuid"`
	Description ms05.Text `json:"description"`
}

// operationalState is an NcDeviceOperationalState.
type operationalState struct {
	Generic uint8     `json:"generic"`
	Details ms05.Text `json:"deviceSpecificDetails"`
}

// identity returns a read-only property of the device manager.
func (d *Device) identity(property string) any {
	const normalOperation, unknownCause = 1, 0
	asset := d.node.Config().Asset
	switch property {
	case "ncVersion":
		return "v1.0.0"
	case "manufacturer":
		return manufacturer{Name: cmp.Or(asset.Manufacturer, config.DefaultLabel)}
	case "product":
		name := cmp.Or(asset.Product, config.DefaultLabel)
		return product{Name: name, Key: name, Revision: d.version}
	case "serialNumber":
		return cmp.Or(asset.InstanceID, d.node.ID())
	case "operationalState":
		return operationalState{Generic: normalOperation}
	case "resetCause":
		return unknownCause
	}
	return nil
}
