// Package labels keeps the texts that controllers give to the parts of a node (AMWA MS-05-02's user labels).
package labels

import (
	"encoding/json"
	"fmt"
	"strings"
	"sync"
	"unicode/utf8"

	"github.com/nmosnode/nmosnode/node/internal/store"
)

const (
	// MaxLength is the most characters in a label or in its name.
	MaxLength = 255
	// keyPrefix sets a label's record apart from an endpoint's.
	keyPrefix = "label:"
)

// record is a stored label. Serial orders the labels by age.
type record struct {
	Text   *string `json:"text"`
	Serial uint64  `json:"serial"`
}

// Table holds labels by name. The zero value is ready for use, by any goroutine.
type Table struct {
	mu     sync.Mutex
	all    map[string]record
	serial uint64
}

// Take moves the labels out of stored records. One that has been set meanwhile stands.
func (t *Table) Take(records store.Records) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for key, data := range records {
		name, isLabel := strings.CutPrefix(key, keyPrefix)
		if !isLabel {
			continue
		}
		delete(records, key)
		var r record
		if _, set := t.all[name]; !set && json.Unmarshal(data, &r) == nil {
			t.put(name, r)
		}
	}
}

func (t *Table) put(name string, r record) {
	if t.all == nil {
		t.all = map[string]record{}
	}
	t.all[name], t.serial = r, max(t.serial, r.Serial)
}

// Get returns a label, which may have been set to nil.
func (t *Table) Get(name string) (text *string, set bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	r, set := t.all[name]
	return clone(r.Text), set
}

// Set changes a label, and calls save with what to store, in the order of the changes.
// Once there are limit labels, a new one takes the place of the oldest whose owner is gone.
func (t *Table) Set(name string, text *string, limit int, gone func(name string) bool, save func(store.Records)) error {
	if utf8.RuneCountInString(name) > MaxLength || text != nil && utf8.RuneCountInString(*text) > MaxLength {
		return fmt.Errorf("a label may have at most %d characters", MaxLength)
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	changes := store.Records{}
	if _, set := t.all[name]; !set && len(t.all) >= limit {
		oldest, found := t.oldest(gone)
		if !found {
			return fmt.Errorf("the node keeps at most %d labels", limit)
		}
		delete(t.all, oldest)
		changes[keyPrefix+oldest] = nil
	}
	r := record{clone(text), t.serial + 1}
	t.put(name, r)
	changes[keyPrefix+name], _ = json.Marshal(r) // Plain data.
	save(changes)
	return nil
}

func (t *Table) oldest(gone func(name string) bool) (oldest string, found bool) {
	for name, r := range t.all {
		if (!found || r.Serial < t.all[oldest].Serial) && gone(name) {
			oldest, found = name, true
		}
	}
	return oldest, found
}

func clone(text *string) *string {
	if text == nil {
		return nil
	}
	return new(*text)
}
