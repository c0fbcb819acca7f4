// Package ncp serves a node's monitors (AMWA BCP-008) as an MS-05-02 device, by the control protocol of IS-12.
package ncp

import (
	"context"
	"slices"
	"sync"

	"github.com/nmosnode/nmosnode/api/internal/ms05"
	"github.com/nmosnode/nmosnode/node"
)

// firstMonitor is the oid of the first monitor. Those below it are constant, and no oid is used twice.
const firstMonitor = 100

// Device is the objects of one node, and the sessions that control them. While nothing happens it has no goroutine or timer.
type Device struct {
	node        *node.Node
	version     string
	unsubscribe func()
	changes     changes
	// following is held from reading an endpoint until its monitor has taken that in. It comes before mu.
	following sync.Mutex
	// running counts the sessions, and the goroutine that follows the changes.
	running sync.WaitGroup
	stop    chan struct{}

	// mu guards what follows, the objects and each session's subscriptions. No one waits for anything while holding it.
	mu       sync.Mutex
	objects  map[ms05.OID]*object
	blocks   map[node.Kind]*object
	monitors map[string]*object
	nextOID  ms05.OID
	sessions []*session
	closed   bool
	// mostObjects is the most that there have been at one time.
	mostObjects int
}

// New returns the device of a node, which it follows until Close.
func New(n *node.Node) *Device {
	d := &Device{
		node: n, version: n.NodeStatus().Version, stop: make(chan struct{}), nextOID: firstMonitor,
		objects: map[ms05.OID]*object{}, blocks: map[node.Kind]*object{}, monitors: map[string]*object{},
	}
	root := &object{oid: 1, class: ms05.Block, role: "root", label: n.Config().Label}
	d.objects[root.oid] = root
	d.add(root, &object{oid: 2, class: ms05.DeviceManager, role: "DeviceManager", label: "Device manager"})
	d.add(root, &object{oid: 3, class: ms05.ClassManager, role: "ClassManager", label: "Class manager"})
	d.blocks[node.Receiver] = d.add(root, &object{oid: 4, class: ms05.Block, role: "receivers", label: "Receivers"})
	d.blocks[node.Sender] = d.add(root, &object{oid: 5, class: ms05.Block, role: "senders", label: "Senders"})

	d.following.Lock()
	defer d.following.Unlock()
	d.unsubscribe = n.Subscribe(d.onEvent, node.Added, node.Removed, node.Activated, node.DomainsChanged)
	for _, e := range slices.Concat(n.Endpoints(node.Receiver), n.Endpoints(node.Sender)) {
		d.follow(e.Kind(), e.ID())
	}
	return d
}

// Close ends the sessions, and waits for them until ctx ends.
func (d *Device) Close(ctx context.Context) {
	d.unsubscribe()
	d.mu.Lock()
	if !d.closed {
		d.closed = true
		close(d.stop)
	}
	for _, o := range d.monitors {
		o.monitor.stopTimer()
	}
	sessions := slices.Clone(d.sessions)
	d.mu.Unlock()

	ended := make(chan struct{})
	go func() {
		d.running.Wait()
		close(ended)
	}()
	ctx, cancel := context.WithTimeout(ctx, closeTime)
	defer cancel()
	select {
	case <-ended:
	case <-ctx.Done():
		for _, s := range sessions {
			s.client.Socket.Close()
		}
	}
}

// add makes an object a member of a block.
func (d *Device) add(block, o *object) *object {
	o.owner, d.objects[o.oid] = block, o
	block.members, d.mostObjects = append(block.members, o), max(d.mostObjects, len(d.objects))
	d.notifyMember(o, itemAdded)
	return o
}

func (d *Device) remove(o *object) {
	d.notifyMember(o, itemRemoved)
	o.owner.members = slices.DeleteFunc(o.owner.members, func(member *object) bool { return member == o })
	delete(d.objects, o.oid)
	for _, s := range d.sessions {
		delete(s.subscribed, o.oid)
	}
}
