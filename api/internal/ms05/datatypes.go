package ms05

import (
	"slices"
	"sync"
)

// Datatypes returns every datatype, each without what it inherits. The result must not be changed.
var Datatypes = sync.OnceValue(func() []Datatype {
	return slices.Concat(simpleTypes(), descriptorTypes(), constraintTypes(), objectTypes(), resultTypes(), monitoringTypes())
})

// DescribeDatatype returns a datatype, with or without the fields that it inherits.
func DescribeDatatype(name string, inherited bool) (Datatype, bool) {
	i := slices.IndexFunc(Datatypes(), func(d Datatype) bool { return d.Name == name })
	if i < 0 {
		return Datatype{}, false
	}
	d := Datatypes()[i]
	if inherited && d.Kind == kindStruct && *d.Parent != "" {
		base, _ := DescribeDatatype(string(*d.Parent), true)
		d.Fields = slices.Concat(base.Fields, d.Fields)
	}
	return d, true
}

func alias(name string, of, description Text) Datatype {
	return Datatype{Name: name, Kind: kindTypedef, Description: description, Parent: &of, Sequence: new(false)}
}

func sequence(name string, of, description Text) Datatype {
	d := alias(name, of, description)
	d.Sequence = new(true)
	return d
}

func structure(name string, parent, description Text, fields ...Field) Datatype {
	return Datatype{Name: name, Kind: kindStruct, Description: description, Parent: &parent, Fields: list(fields)}
}

// enum numbers its items from first.
func enum(name string, description Text, first uint16, items ...string) Datatype {
	d := Datatype{Name: name, Kind: kindEnum, Description: description}
	for i, item := range items {
		d.Items = append(d.Items, Item{Name: item, Value: first + uint16(i)})
	}
	return d
}

func simpleTypes() (all []Datatype) {
	for _, name := range []string{"NcBoolean", "NcInt16", "NcInt32", "NcInt64", "NcUint16", "NcUint32", "NcUint64", "NcFloat32", "NcFloat64", "NcString"} {
		all = append(all, Datatype{Name: name, Kind: kindPrimitive})
	}
	return append(all,
		sequence("NcClassId", "NcInt32", "A class, by its ancestry."),
		sequence("NcRolePath", "NcString", "The roles that lead to an object."),
		alias("NcId", "NcUint32", "A place in a list."),
		alias("NcOid", "NcUint32", "An object's number."),
		alias("NcOrganizationId", "NcInt32", "An IEEE company number."),
		alias("NcTimeInterval", "NcInt64", "Nanoseconds."),
		alias("NcName", "NcString", "A name for programs."),
		alias("NcRegex", "NcString", "A regular expression."),
		alias("NcUri", "NcString", "A URI."),
		alias("NcUuid", "NcString", "A UUID."),
		alias("NcVersionCode", "NcString", "A version, such as v1.0.0."),
		structure("NcElementId", "", "The depth of a class, and a number within it.", one("level", "NcUint16"), one("index", "NcUint16")),
		structure("NcPropertyId", "NcElementId", "Names a property."),
		structure("NcMethodId", "NcElementId", "Names a method."),
		structure("NcEventId", "NcElementId", "Names an event."),
	)
}

func descriptorTypes() []Datatype {
	const base, datatype = "NcDescriptor", "NcDatatypeDescriptor"
	name, typeName, constraints := one("name", "NcName"), maybe("typeName", "NcName"), maybe("constraints", "NcParameterConstraints")
	nullable, isSequence, deprecated := one("isNullable", "NcBoolean"), one("isSequence", "NcBoolean"), one("isDeprecated", "NcBoolean")
	return []Datatype{
		structure(base, "", "What all descriptors share.", maybe("description", "NcString")),
		structure("NcBlockMemberDescriptor", base, "An object, as its block lists it.", one("role", "NcString"), one("oid", "NcOid"),
			one("constantOid", "NcBoolean"), one("classId", "NcClassId"), maybe("userLabel", "NcString"), one("owner", "NcOid")),
		structure("NcClassDescriptor", base, "A class.", one("classId", "NcClassId"), name, maybe("fixedRole", "NcString"),
			many("properties", "NcPropertyDescriptor"), many("methods", "NcMethodDescriptor"), many("events", "NcEventDescriptor")),
		structure("NcPropertyDescriptor", base, "A property.",
			one("id", "NcPropertyId"), name, typeName, one("isReadOnly", "NcBoolean"), nullable, isSequence, deprecated, constraints),
		structure("NcMethodDescriptor", base, "A method.",
			one("id", "NcMethodId"), name, one("resultDatatype", "NcName"), many("parameters", "NcParameterDescriptor"), deprecated),
		structure("NcEventDescriptor", base, "An event.", one("id", "NcEventId"), name, one("eventDatatype", "NcName"), deprecated),
		structure("NcParameterDescriptor", base, "An argument that a method takes.", name, typeName, nullable, isSequence, constraints),
		structure("NcFieldDescriptor", base, "A member of a struct.", name, typeName, nullable, isSequence, constraints),
		structure("NcEnumItemDescriptor", base, "A value that an enum allows.", name, one("value", "NcUint16")),
		enum("NcDatatypeType", "The kinds of datatype.", 0, "Primitive", "Typedef", "Struct", "Enum"),
		structure(datatype, base, "A datatype of any kind.", name, one("type", "NcDatatypeType"), constraints),
		structure(datatype+"Primitive", datatype, "A built-in type."),
		structure(datatype+"TypeDef", datatype, "Another name for a type, or for a list of it.", one("parentType", "NcName"), isSequence),
		structure(datatype+"Struct", datatype, "A type with members.", many("fields", "NcFieldDescriptor"), maybe("parentType", "NcName")),
		structure(datatype+"Enum", datatype, "A type with named values.", many("items", "NcEnumItemDescriptor")),
	}
}

func constraintTypes() []Datatype {
	const parameter, property = "NcParameterConstraints", "NcPropertyConstraints"
	number := []Field{anything("maximum"), anything("minimum"), anything("step")}
	text := []Field{maybe("maxCharacters", "NcUint32"), maybe("pattern", "NcRegex")}
	return []Datatype{
		structure(parameter, "", "Limits on a value.", anything("defaultValue")),
		structure(parameter+"Number", parameter, "Limits on a number.", number...),
		structure(parameter+"String", parameter, "Limits on a text.", text...),
		structure(property, "", "Limits on one object's property.", one("propertyId", "NcPropertyId"), anything("defaultValue")),
		structure(property+"Number", property, "Limits on a property that is a number.", number...),
		structure(property+"String", property, "Limits on a property that is a text.", text...),
	}
}

func objectTypes() []Datatype {
	const touchpoint, resource = "NcTouchpoint", "NcTouchpointResource"
	return []Datatype{
		enum("NcPropertyChangeType", "What happened to a property.", 0, "ValueChanged", "SequenceItemAdded", "SequenceItemChanged", "SequenceItemRemoved"),
		structure("NcPropertyChangedEventData", "", "What a notification says.",
			one("propertyId", "NcPropertyId"), one("changeType", "NcPropertyChangeType"), anything("value"), maybe("sequenceItemIndex", "NcId")),
		structure(touchpoint, "", "A link to something in another API.", one("contextNamespace", "NcString")),
		structure(touchpoint+"Nmos", touchpoint, "A link into IS-04.", one("resource", resource+"Nmos")),
		structure(touchpoint+"NmosChannelMapping", touchpoint, "A link into IS-08.", one("resource", resource+"NmosChannelMapping")),
		structure(resource, "", "What a link leads to.", one("resourceType", "NcString")),
		structure(resource+"Nmos", resource, "An IS-04 resource.", one("id", "NcUuid")),
		structure(resource+"NmosChannelMapping", resource+"Nmos", "An IS-08 input or output.", one("ioId", "NcString")),
		structure("NcManufacturer", "", "Who made the device.", one("name", "NcString"), maybe("organizationId", "NcOrganizationId"), maybe("website", "NcUri")),
		structure("NcProduct", "", "The device's model.", one("name", "NcString"), one("key", "NcString"), one("revisionLevel", "NcString"),
			maybe("brandName", "NcString"), maybe("uuid", "NcUuid"), maybe("description", "NcString")),
		enum("NcDeviceGenericState", "What a device may be doing.", 0, "Unknown", "NormalOperation", "Initializing", "Updating", "LicensingError", "InternalError"),
		structure("NcDeviceOperationalState", "", "What the device is doing.", one("generic", "NcDeviceGenericState"), maybe("deviceSpecificDetails", "NcString")),
		enum("NcResetCause", "Why a device may have started.", 0, "Unknown", "PowerOn", "InternalError", "Upgrade", "ControllerRequest", "ManualReset"),
	}
}

// Status is an NcMethodStatus.
type Status uint16

// The statuses that the node answers with.
const (
	OK                     Status = 200
	BadCommandFormat       Status = 400
	Unauthorized           Status = 401
	BadOID                 Status = 404
	Readonly               Status = 405
	InvalidRequest         Status = 406
	IndexOutOfBounds       Status = 414
	ParameterError         Status = 417
	DeviceError            Status = 500
	MethodNotImplemented   Status = 501
	PropertyNotImplemented Status = 502
)

func resultTypes() []Datatype {
	const result = "NcMethodResult"
	item := func(name string, s Status) Item { return Item{Name: name, Value: uint16(s)} }
	return []Datatype{
		{Name: "NcMethodStatus", Kind: kindEnum, Description: "How a command went.", Items: []Item{
			item("Ok", OK), item("PropertyDeprecated", 298), item("MethodDeprecated", 299),
			item("BadCommandFormat", BadCommandFormat), item("Unauthorized", Unauthorized), item("BadOid", BadOID),
			item("Readonly", Readonly), item("InvalidRequest", InvalidRequest), item("Conflict", 409), item("BufferOverflow", 413),
			item("IndexOutOfBounds", IndexOutOfBounds), item("ParameterError", ParameterError), item("Locked", 423),
			item("DeviceError", DeviceError), item("MethodNotImplemented", MethodNotImplemented),
			item("PropertyNotImplemented", PropertyNotImplemented), item("NotReady", 503), item("Timeout", 504),
		}},
		structure(result, "", "The answer to a command.", one("status", "NcMethodStatus")),
		structure(result+"Error", result, "A refusal, and why.", one("errorMessage", "NcString")),
		structure(result+"PropertyValue", result, "An answer with a value.", anything("value")),
		structure(result+"Id", result, "An answer with a place in a list.", one("value", "NcId")),
		structure(result+"Length", result, "An answer with the length of a list.", maybe("value", "NcUint32")),
		structure(result+"BlockMemberDescriptors", result, "An answer with objects.", many("value", "NcBlockMemberDescriptor")),
		structure(result+"ClassDescriptor", result, "An answer with a class.", one("value", "NcClassDescriptor")),
		structure(result+"DatatypeDescriptor", result, "An answer with a datatype.", one("value", "NcDatatypeDescriptor")),
		structure(result+"Counters", result, "An answer with counts.", many("value", "NcCounter")),
	}
}

func monitoringTypes() []Datatype {
	health := func(name string, description Text, neutral string) Datatype {
		return enum(name, description, 0, neutral, "Healthy", "PartiallyHealthy", "Unhealthy")
	}
	return []Datatype{
		health("NcOverallStatus", "The health of an endpoint.", "Inactive"),
		enum("NcLinkStatus", "How many of an endpoint's interfaces work.", 1, "AllUp", "SomeDown", "AllDown"),
		health("NcConnectionStatus", "How well packets reach a receiver.", "Inactive"),
		health("NcTransmissionStatus", "How well packets leave a sender.", "Inactive"),
		health("NcSynchronizationStatus", "How well the clock follows its source.", "NotUsed"),
		health("NcStreamStatus", "The health of what a receiver takes.", "Inactive"),
		health("NcEssenceStatus", "The health of what a sender carries.", "Inactive"),
		structure("NcCounter", "", "A named count.", one("name", "NcString"), one("value", "NcUint64"), maybe("description", "NcString")),
	}
}
