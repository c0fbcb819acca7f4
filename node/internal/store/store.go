// Package store keeps JSON records in a directory, so that they survive a crash.
// Changes made while the disk is busy share the next sync. Only the store's own goroutine
// touches the disk, and no one waits long for it.
package store

import (
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"maps"
	"sync"
	"time"
)

// stallTime is how long the disk may take over one job before no one waits for it any more.
const stallTime = 3 * time.Second

var (
	errLocked  = errors.New("another process is using it")
	errStalled = fmt.Errorf("the disk has not answered in %v", stallTime)
)

// Store is an open state directory.
type Store struct {
	journal journal
	owner   func(Records) string
	log     *slog.Logger
	wake    chan struct{}
	stop    chan struct{}
	stopped chan struct{}

	mu     sync.Mutex
	next   *Batch
	closed bool
	stats  Stats
	// working is when the disk's present job began, or zero.
	working time.Time
	// failing is what the log was last told.
	failing bool
	// known has every key that was loaded or put, and found the other records of a directory that came late.
	known map[string]bool
	found Records
}

// Stats describes the store's work and health.
type Stats struct {
	// Syncs counts the batches written, and Time is how long they took together.
	Syncs uint64
	Time  time.Duration
	// Failures counts the writes that failed. Err is the cause until one succeeds, or says that the disk does not answer.
	Failures uint64
	Err      error
	// Damage describes a damaged file that was found at the start.
	Damage string
}

// Batch is a set of changes that reach the disk together.
type Batch struct {
	store   *Store
	records Records
	done    chan struct{}
	err     error
}

// Open locks dir and returns its records. A disk that is missing, full, read-only or silent is no error:
// Stats reports it, and each Check tries again. owner says whose a set of records is, or returns "".
func Open(dir string, owner func(Records) string, log *slog.Logger) (*Store, Records, error) {
	s := &Store{
		journal: journal{dir: dir, records: Records{}}, owner: owner, log: log,
		wake: make(chan struct{}, 1), stop: make(chan struct{}), stopped: make(chan struct{}),
		known: map[string]bool{}, found: Records{}, working: time.Now(),
	}
	loads, late := make(chan loaded), make(chan struct{})
	go func() {
		s.load(loads, late)
		s.run()
	}()
	var l loaded
	select {
	case l = <-loads:
	case <-time.After(stallTime):
		close(late)
	}
	if _, absent := errors.AsType[*fs.PathError](l.err); l.err != nil && !absent {
		_ = s.Close() // Nothing is queued.
		return nil, nil, fmt.Errorf("state_dir %s: %w", dir, l.err)
	}
	if l.damage != "" {
		log.Error("damaged state set aside", "error", l.damage)
	}
	s.mu.Lock()
	s.stats.Damage = l.damage
	for key := range l.records {
		s.known[key] = true
	}
	s.mu.Unlock()
	if !l.intact {
		s.Put(nil)
	}
	return s, l.records, nil
}

// loaded is the outcome of the first look at the directory.
type loaded struct {
	records Records
	damage  string
	intact  bool
	err     error
}

// load reads the directory for Open. If that fails, or Open has left, the directory is taken later like any new one.
func (s *Store) load(loads chan<- loaded, late <-chan struct{}) {
	j := &s.journal
	damage, err := j.load()
	if err != nil {
		j.close()
	}
	select {
	case loads <- loaded{maps.Clone(j.records), damage, j.file != nil, err}:
	case <-late:
		j.close()
		j.records = Records{}
	}
	s.setWorking(time.Time{})
}

// Put queues changes and returns the batch that will carry them. It does not block.
func (s *Store) Put(changes Records) *Batch {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		late := &Batch{store: s, done: make(chan struct{}), err: fs.ErrClosed}
		close(late.done)
		return late
	}
	if s.next == nil {
		s.next = &Batch{store: s, records: Records{}, done: make(chan struct{})}
	}
	for key, value := range changes {
		s.next.records[key], s.known[key] = value, true
		delete(s.found, key)
	}
	s.signal()
	return s.next
}

func (s *Store) signal() {
	select {
	case s.wake <- struct{}{}:
	default:
	}
}

// Wait returns once the batch is on the disk or has failed, or the disk has stalled.
func (b *Batch) Wait() error {
	if !b.store.await(b.done) {
		return errStalled
	}
	return b.err
}

// await waits for done, and returns false if the disk stalls first or has done so already.
func (s *Store) await(done <-chan struct{}) bool {
	for {
		s.mu.Lock()
		patience := s.patience()
		s.mu.Unlock()
		if patience <= 0 {
			return false
		}
		select {
		case <-done:
			return true
		case <-time.After(patience):
		}
	}
}

// patience is the least time in which the disk could stall. The caller holds s.mu.
func (s *Store) patience() time.Duration {
	if s.working.IsZero() {
		return stallTime
	}
	return stallTime - time.Since(s.working)
}

func (s *Store) setWorking(since time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.working = since
}

// Stats returns the current figures.
func (s *Store) Stats() Stats {
	s.mu.Lock()
	defer s.mu.Unlock()
	stats := s.stats
	if s.patience() <= 0 {
		stats.Err = errStalled
	}
	return stats
}

// Check says why the state is not stored, and has the store write a state that failed or has gone. It does not block.
func (s *Store) Check() error {
	err := s.Stats().Err
	if errors.Is(err, errStalled) {
		s.tell(err)
	}
	s.signal()
	return err
}

// TakeFound returns, once, the records of a directory that came after the start, but for those whose keys were put meanwhile.
func (s *Store) TakeFound() Records {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.found) == 0 {
		return nil
	}
	found := s.found
	s.found = Records{}
	return found
}

// Close writes what is queued, unlocks the directory, and reports whether the state is stored.
// If the disk has stalled, the goroutine is left to do that when it answers.
func (s *Store) Close() error {
	s.mu.Lock()
	if !s.closed {
		s.closed = true
		close(s.stop)
	}
	s.mu.Unlock()
	if !s.await(s.stopped) {
		return errStalled
	}
	return s.Stats().Err
}

// tell logs when storing fails, and when it works again.
func (s *Store) tell(err error) {
	s.mu.Lock()
	was := s.failing
	s.failing = err != nil
	s.mu.Unlock()
	switch {
	case err != nil && !was:
		s.log.Error("state cannot be stored: media runs on, but a restart would lose changes", "error", err)
	case err == nil && was:
		s.log.Info("state is stored again")
	}
}
