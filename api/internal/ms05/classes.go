package ms05

import (
	"slices"
	"sync"
)

// The classes that have instances.
var (
	Block           = ClassID{1, 1}
	ReceiverMonitor = ClassID{1, 2, 2, 1}
	SenderMonitor   = ClassID{1, 2, 2, 2}
	DeviceManager   = ClassID{1, 3, 1}
	ClassManager    = ClassID{1, 3, 2}
)

// PropertyChanged is the one event.
var PropertyChanged = ID{1, 1}

// Classes returns every class, each without what it inherits. The result must not be changed.
var Classes = sync.OnceValue(func() []Class {
	classes := []Class{
		objectClass(), blockClass(),
		{ID: ClassID{1, 2}, Name: "NcWorker", Description: "An object with one task.", Properties: []Property{
			writable(one("enabled", "NcBoolean"), "Always true for a monitor."),
		}},
		{ID: ClassID{1, 2, 2}, Name: "NcStatusMonitor", Description: "What all monitors share.", Properties: []Property{
			readOnly(one("overallStatus", "NcOverallStatus"), "The worst of the domains, or Inactive while the endpoint is disabled."),
			readOnly(maybe("overallStatusMessage", "NcString"), "The cause in the worst domain."),
			writable(one("statusReportingDelay", "NcUint32"), "Seconds that a recovery must last, and that an activation has to settle."),
		}},
		monitorClass(ReceiverMonitor, "NcReceiverMonitor", "How one receiver is doing.",
			domain("connection", "NcConnectionStatus", "Whether every packet arrives, and whether that takes repair."),
			domain("stream", "NcStreamStatus", "Whether the packets hold what the SDP says."),
			method("GetLostPacketCounters", "NcMethodResultCounters", "Counts the packets that never came."),
			method("GetLatePacketCounters", "NcMethodResultCounters", "Counts the packets that came too late for use.")),
		monitorClass(SenderMonitor, "NcSenderMonitor", "How one sender is doing.",
			domain("transmission", "NcTransmissionStatus", "Whether every packet leaves on every leg."),
			domain("essence", "NcEssenceStatus", "Whether the input brings what the SDP says."),
			method("GetTransmissionErrorCounters", "NcMethodResultCounters", "Counts the packets that were not sent.")),
		{ID: ClassID{1, 3}, Name: "NcManager", Description: "An object of which the device has one."},
		deviceManagerClass(), classManagerClass(),
	}
	// An element's id follows from its class and its place there.
	for i := range classes {
		c := &classes[i]
		id := func(place int) ID { return ID{uint16(len(c.ID)), uint16(place + 1)} }
		c.Properties, c.Methods, c.Events = list(c.Properties), list(c.Methods), list(c.Events)
		for place := range c.Properties {
			c.Properties[place].ID = id(place)
		}
		for place := range c.Methods {
			c.Methods[place].ID = id(place)
		}
	}
	return classes
})

// list returns a copy that is never null in JSON.
func list[T any](items []T) []T { return append([]T{}, items...) }

func writable(f Field, description Text) Property {
	f.Description = description
	return Property{Field: f}
}

func readOnly(f Field, description Text) Property {
	p := writable(f, description)
	p.ReadOnly = true
	return p
}

func method(name, result string, description Text, parameters ...Field) Method {
	return Method{Name: name, Result: result, Description: description, Parameters: list(parameters)}
}

func objectClass() Class {
	id, index, value := one("id", "NcPropertyId"), one("index", "NcId"), anything("value")
	return Class{
		ID: ClassID{1}, Name: "NcObject", Description: "What every object has.",
		Properties: []Property{
			readOnly(one("classId", "NcClassId"), "Its class."),
			readOnly(one("oid", "NcOid"), "The number by which commands address it."),
			readOnly(one("constantOid", "NcBoolean"), "Whether that number outlives a restart."),
			readOnly(maybe("owner", "NcOid"), "The block that holds it."),
			readOnly(one("role", "NcString"), "Its name in that block, which outlives a restart."),
			writable(maybe("userLabel", "NcString"), "A name of the operator's choice."),
			readOnly(many("touchpoints", "NcTouchpoint").orNull(), "The IS-04 resource that it stands for."),
			readOnly(many("runtimePropertyConstraints", "NcPropertyConstraints").orNull(), "The limits on what may be set."),
		},
		Methods: []Method{
			method("Get", "NcMethodResultPropertyValue", "Reads a property.", id),
			method("Set", "NcMethodResult", "Writes a property.", id, value),
			method("GetSequenceItem", "NcMethodResultPropertyValue", "Reads one entry of a list.", id, index),
			method("SetSequenceItem", "NcMethodResult", "Writes one entry of a list.", id, index, value),
			method("AddSequenceItem", "NcMethodResultId", "Appends to a list.", id, value),
			method("RemoveSequenceItem", "NcMethodResult", "Takes an entry out of a list.", id, index),
			method("GetSequenceLength", "NcMethodResultLength", "Counts the entries of a list.", id),
		},
		Events: []Event{{ID: PropertyChanged, Name: "PropertyChanged", Datatype: "NcPropertyChangedEventData", Description: "Tells subscribers of a new value."}},
	}
}

func blockClass() Class {
	const found = "NcMethodResultBlockMemberDescriptors"
	recurse := one("recurse", "NcBoolean")
	return Class{
		ID: Block, Name: "NcBlock", Description: "A group of objects.",
		Properties: []Property{
			readOnly(one("enabled", "NcBoolean"), "Always true."),
			readOnly(many("members", "NcBlockMemberDescriptor"), "The objects directly in it."),
		},
		Methods: []Method{
			method("GetMemberDescriptors", found, "Lists the objects in it.", recurse),
			method("FindMembersByPath", found, "Follows roles down from it.", one("path", "NcRolePath")),
			method("FindMembersByRole", found, "Searches it for a role, or a part of one.",
				one("role", "NcString"), one("caseSensitive", "NcBoolean"), one("matchWholeString", "NcBoolean"), recurse),
			method("FindMembersByClassId", found, "Searches it for objects of a class.",
				one("classId", "NcClassId"), one("includeDerived", "NcBoolean"), recurse),
		},
	}
}

// domain returns the three properties that each of BCP-008's domains has.
func domain(name string, status, description Text) []Property {
	return []Property{
		readOnly(one(name+"Status", status), description),
		readOnly(maybe(name+"StatusMessage", "NcString"), "The cause of the present fault, or of the last."),
		readOnly(one(name+"StatusTransitionCounter", "NcUint64"), "How often it has worsened since the last reset."),
	}
}

func monitorClass(id ClassID, name string, description Text, connection, stream []Property, counters ...Method) Class {
	return Class{
		ID: id, Name: name, Description: description,
		Properties: slices.Concat(
			domain("link", "NcLinkStatus", "Whether the interfaces of its legs work."),
			connection,
			domain("externalSynchronization", "NcSynchronizationStatus", "Whether the node follows PTP."),
			[]Property{readOnly(maybe("synchronizationSourceId", "NcString"), "The grandmaster, or internal.")},
			stream,
			[]Property{writable(one("autoResetCountersAndMessages", "NcBoolean"), "Whether each activation is also a reset.")},
		),
		Methods: append(counters, method("ResetCountersAndMessages", "NcMethodResult", "Starts the counters from 0, and clears the messages.")),
	}
}

func deviceManagerClass() Class {
	return Class{
		ID: DeviceManager, Name: "NcDeviceManager", FixedRole: "DeviceManager", Description: "What the device is.",
		Properties: []Property{
			readOnly(one("ncVersion", "NcVersionCode"), "The release of MS-05-02 that it follows."),
			readOnly(one("manufacturer", "NcManufacturer"), "As in IS-04's asset tags."),
			readOnly(one("product", "NcProduct"), "As in IS-04's asset tags, with the program's version."),
			readOnly(one("serialNumber", "NcString"), "The instance id of IS-04's asset tags."),
			writable(maybe("userInventoryCode", "NcString"), "The owner's code for it."),
			writable(maybe("deviceName", "NcString"), "The owner's name for it."),
			writable(maybe("deviceRole", "NcString"), "What the owner uses it for."),
			readOnly(one("operationalState", "NcDeviceOperationalState"), "Whether it runs."),
			readOnly(one("resetCause", "NcResetCause"), "Why it last started."),
			readOnly(maybe("message", "NcString"), "Not used."),
		},
	}
}

func classManagerClass() Class {
	inherited := one("includeInherited", "NcBoolean")
	return Class{
		ID: ClassManager, Name: "NcClassManager", FixedRole: "ClassManager", Description: "Where a controller learns the classes and datatypes.",
		Properties: []Property{
			readOnly(many("controlClasses", "NcClassDescriptor"), "Every class."),
			readOnly(many("datatypes", "NcDatatypeDescriptor"), "Every datatype."),
		},
		Methods: []Method{
			method("GetControlClass", "NcMethodResultClassDescriptor", "Describes one class.", one("classId", "NcClassId"), inherited),
			method("GetDatatype", "NcMethodResultDatatypeDescriptor", "Describes one datatype.", one("name", "NcName"), inherited),
		},
	}
}

// Describe returns a class, with or without what it inherits.
func (c ClassID) Describe(inherited bool) (Class, bool) {
	i := slices.IndexFunc(Classes(), func(class Class) bool { return slices.Equal(class.ID, c) })
	if i < 0 {
		return Class{}, false
	}
	class := Classes()[i]
	if inherited && len(c) > 1 {
		base, _ := c[:len(c)-1].Describe(true)
		class.Properties = slices.Concat(base.Properties, class.Properties)
		class.Methods = slices.Concat(base.Methods, class.Methods)
		class.Events = slices.Concat(base.Events, class.Events)
	}
	return class, true
}

// Property returns a property that the class has or inherits.
func (c ClassID) Property(id ID) (Property, bool) { return element(c.definer(id).Properties, id) }

// Method returns a method that the class has or inherits.
func (c ClassID) Method(id ID) (Method, bool) { return element(c.definer(id).Methods, id) }

func (c ClassID) definer(id ID) (class Class) {
	if int(id.Level) <= len(c) {
		class, _ = c[:id.Level].Describe(false)
	}
	return class
}

func element[T any](all []T, id ID) (found T, ok bool) {
	if id.Index == 0 || int(id.Index) > len(all) {
		return found, false
	}
	return all[id.Index-1], true
}
