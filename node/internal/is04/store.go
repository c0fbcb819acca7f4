package is04

import (
	"cmp"
	"encoding/json"
	"maps"
	"slices"
	"sync"
)

// Entry is one state of a resource. It never changes.
type Entry struct {
	// Revision is higher for each later state, and never zero.
	Revision uint64
	resource Resource
	added    uint64 // the revision of the resource's first state, which orders lists
	encoded  [len(Versions)]struct {
		once sync.Once
		json []byte
	}
}

// Resource returns the resource.
func (e *Entry) Resource() Resource { return e.resource }

// JSON returns the resource as version has it, or nil if that cannot express it. It is encoded
// once, when first asked for, so the Node API and the registry get the same bytes and an
// activation pays for neither.
func (e *Entry) JSON(version APIVersion) []byte {
	encoded := &e.encoded[slices.Index(Versions[:], version)]
	encoded.once.Do(func() {
		resource := e.resource
		if version == V1_2 {
			resource = resource.v12()
		}
		if resource != nil {
			encoded.json, _ = json.Marshal(resource) // the types hold nothing that JSON cannot
		}
	})
	return encoded.json
}

// Store holds a node's resources. A change costs the same however many there are.
// The zero value is ready for use.
type Store struct {
	mu       sync.Mutex
	entries  [Kinds]map[string]*Entry
	changes  [Kinds]uint64
	revision uint64
	feeds    []*Feed
}

// Put adds or replaces resources. The caller must not change them afterwards.
func (s *Store) Put(resources ...Resource) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, resource := range resources {
		key := resource.Key()
		s.revision++
		e := &Entry{Revision: s.revision, resource: resource, added: s.revision}
		if old := s.entries[key.Kind][key.ID]; old != nil {
			e.added = old.added
		} else if s.entries[key.Kind] == nil {
			s.entries[key.Kind] = map[string]*Entry{}
		}
		s.entries[key.Kind][key.ID] = e
		s.changed(key)
	}
}

// Remove takes resources away.
func (s *Store) Remove(keys ...Key) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, key := range keys {
		if s.entries[key.Kind][key.ID] != nil {
			delete(s.entries[key.Kind], key.ID)
			s.changed(key)
		}
	}
}

func (s *Store) changed(key Key) {
	s.changes[key.Kind]++
	for _, f := range s.feeds {
		f.keys[key] = struct{}{}
		select {
		case f.ready <- struct{}{}:
		default:
		}
	}
}

// Get returns a resource, or nil if there is none.
func (s *Store) Get(key Key) *Entry {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.entries[key.Kind][key.ID]
}

// List returns the resources of a kind, in the order in which they were added.
func (s *Store) List(kind Kind) []*Entry {
	s.mu.Lock()
	list := slices.AppendSeq(make([]*Entry, 0, len(s.entries[kind])), maps.Values(s.entries[kind]))
	s.mu.Unlock()
	slices.SortFunc(list, func(a, b *Entry) int { return cmp.Compare(a.added, b.added) })
	return list
}

// ListJSON returns the resources of a kind as a JSON array.
func (s *Store) ListJSON(kind Kind, version APIVersion) []byte {
	list := s.List(kind)
	size := len("[]")
	for _, e := range list {
		size += len(e.JSON(version)) + len(",")
	}
	array := append(make([]byte, 0, size), '[')
	for _, e := range list {
		item := e.JSON(version)
		if item != nil && len(array) > 1 {
			array = append(array, ',')
		}
		array = append(array, item...)
	}
	return append(array, ']')
}

// Changes counts the changes so far to each kind.
func (s *Store) Changes() [Kinds]uint64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.changes
}

// Feed tells one reader which resources have changed. It holds each key once, so a slow reader
// delays no one and loses nothing.
type Feed struct {
	store *Store
	keys  map[Key]struct{}
	ready chan struct{}
}

// Follow returns a Feed of the changes from now on.
func (s *Store) Follow() *Feed {
	s.mu.Lock()
	defer s.mu.Unlock()
	f := &Feed{store: s, keys: map[Key]struct{}{}, ready: make(chan struct{}, 1)}
	s.feeds = append(s.feeds, f)
	return f
}

// Ready receives a value after a change.
func (f *Feed) Ready() <-chan struct{} { return f.ready }

// Take returns the resources that were added, changed or removed since the last call.
func (f *Feed) Take() []Key {
	f.store.mu.Lock()
	defer f.store.mu.Unlock()
	keys := slices.Collect(maps.Keys(f.keys))
	clear(f.keys)
	return keys
}

// Close ends the Feed.
func (f *Feed) Close() {
	f.store.mu.Lock()
	defer f.store.mu.Unlock()
	f.store.feeds = slices.DeleteFunc(f.store.feeds, func(other *Feed) bool { return other == f })
}
