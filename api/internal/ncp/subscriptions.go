package ncp

import (
	"slices"

	"github.com/nmosnode/nmosnode/api/internal/ms05"
)

// A session may have this many notifications waiting, and so many more for each object that the device has had at one time:
// enough for every property of every monitor to change twice at one instant. Sessions share their bytes.
const (
	backlog           = 1024
	backlogEachObject = 32
)

// subscribe replaces a session's subscriptions with those of the oids that exist, and returns them.
func (d *Device) subscribe(s *session, oids []int64) []ms05.OID {
	d.mu.Lock()
	defer d.mu.Unlock()
	valid := []ms05.OID{}
	s.subscribed = map[ms05.OID]bool{}
	for _, number := range oids {
		if oid := ms05.OID(number); int64(oid) == number && d.objects[oid] != nil && !s.subscribed[oid] {
			valid, s.subscribed[oid] = append(valid, oid), true
		}
	}
	return valid
}

func (d *Device) watched(o *object) bool {
	return slices.ContainsFunc(d.sessions, func(s *session) bool { return s.subscribed[o.oid] })
}

// notify queues a change for the object's subscribers, and drops those that are too far behind. The caller holds d.mu.
func (d *Device) notify(o *object, change eventData) {
	if !d.watched(o) {
		return
	}
	data := encode(notification{o.oid, ms05.PropertyChanged, change})
	for _, s := range d.sessions {
		switch {
		case !s.subscribed[o.oid]:
		case len(s.queue) >= backlog+backlogEachObject*d.mostObjects:
			s.subscribed, s.queue = nil, nil
			s.drop(notReading)
		default:
			s.queue = append(s.queue, data)
			select {
			case s.queued <- struct{}{}:
			default:
			}
		}
	}
}

// notifyMember tells the subscribers of an object's block of a change in its members.
func (d *Device) notifyMember(o *object, change changeType) {
	if !d.watched(o.owner) {
		return
	}
	data := eventData{Property: membersID, Change: change, Index: new(slices.Index(o.owner.members, o))}
	if change != itemRemoved {
		data.Value = d.describe(o)
	}
	d.notify(o.owner, data)
}

func (d *Device) takeQueue(s *session) (queue [][]byte) {
	d.mu.Lock()
	defer d.mu.Unlock()
	queue, s.queue = s.queue, nil
	return queue
}
