// Package store keeps JSON records in a directory, so that they survive a crash.
// Changes made while the disk is busy share the next sync.
package store

import (
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"maps"
	"sync"
	"syscall"
	"time"
)

// retryInterval is how often a failed write is tried again, and an idle store looks for its file.
const retryInterval = time.Second

var errLocked = errors.New("another process is using it")

// Store is an open state directory.
type Store struct {
	journal journal
	log     *slog.Logger
	wake    chan struct{}
	stop    chan struct{}
	stopped chan struct{}

	mu     sync.Mutex
	next   *Batch
	closed bool
	stats  Stats
}

// Stats describes the store's work and health.
type Stats struct {
	// Syncs counts the batches written, and Time is how long they took together.
	Syncs uint64
	Time  time.Duration
	// Failures counts the writes that failed, and Err is the cause until one succeeds.
	Failures uint64
	Err      error
	// Damage describes a damaged file that was found at the start.
	Damage string
}

// Batch is a set of changes that reach the disk together.
type Batch struct {
	records Records
	done    chan struct{}
	err     error
}

// Open locks dir and returns its records. A disk that is full or read-only is no error:
// Stats reports it, and the store keeps trying.
func Open(dir string, log *slog.Logger) (*Store, Records, error) {
	s := &Store{
		journal: journal{dir: dir, records: Records{}},
		log:     log,
		wake:    make(chan struct{}, 1),
		stop:    make(chan struct{}),
		stopped: make(chan struct{}),
	}
	err := s.journal.lockDirectory()
	if err == nil {
		s.stats.Damage, err = s.journal.load()
	} else if unwritable(err) {
		err = nil
	}
	if err != nil {
		s.journal.close()
		return nil, nil, fmt.Errorf("state_dir %s: %w", dir, err)
	}
	if s.stats.Damage != "" {
		log.Error("damaged state set aside", "error", s.stats.Damage)
	}
	records := maps.Clone(s.journal.records)
	if s.journal.file == nil {
		s.Put(nil)
	}
	go s.run()
	return s, records, nil
}

// unwritable reports whether err is the failure to make a directory on a full or read-only disk.
func unwritable(err error) bool {
	failure, ok := errors.AsType[*fs.PathError](err)
	return ok && failure.Op == "mkdir" &&
		(errors.Is(err, syscall.EROFS) || errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT))
}

// Put queues changes and returns the batch that will carry them. It does not block.
func (s *Store) Put(changes Records) *Batch {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		late := &Batch{done: make(chan struct{}), err: fs.ErrClosed}
		close(late.done)
		return late
	}
	if s.next == nil {
		s.next = &Batch{records: Records{}, done: make(chan struct{})}
	}
	maps.Copy(s.next.records, changes)
	select {
	case s.wake <- struct{}{}:
	default:
	}
	return s.next
}

// Wait returns once the batch is on the disk, has failed, or has taken longer than limit.
func (b *Batch) Wait(limit time.Duration) error {
	timer := time.NewTimer(limit)
	defer timer.Stop()
	select {
	case <-b.done:
		return b.err
	case <-timer.C:
		return fmt.Errorf("the disk has not answered in %v", limit)
	}
}

// Stats returns the current figures.
func (s *Store) Stats() Stats {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.stats
}

// Close writes what is queued, unlocks the directory, and reports whether the state is stored.
func (s *Store) Close() error {
	s.mu.Lock()
	if !s.closed {
		s.closed = true
		close(s.stop)
	}
	s.mu.Unlock()
	<-s.stopped
	return s.Stats().Err
}

func (s *Store) run() {
	defer close(s.stopped)
	defer s.journal.close()
	for {
		woken := false
		select {
		case <-s.wake:
			woken = true
		case <-time.After(retryInterval):
		case <-s.stop:
			s.flush()
			return
		}
		if s.flush() && woken && s.journal.needsCompaction() {
			// The batch is already acknowledged, and a failure leaves the old file in place.
			_ = s.journal.replace()
		}
	}
}

// flush writes the queued batch, or a state that failed to be written or has gone, and reports whether all is stored.
func (s *Store) flush() bool {
	s.mu.Lock()
	batch, failing := s.next, s.stats.Err != nil
	s.next = nil
	s.mu.Unlock()
	if batch == nil {
		if !failing && s.journal.intact() {
			return true
		}
		batch = &Batch{done: make(chan struct{})}
	}

	start := time.Now()
	batch.err = s.journal.write(batch.records)
	s.mu.Lock()
	s.stats.Err = batch.err
	if batch.err == nil {
		s.stats.Syncs++
		s.stats.Time += time.Since(start)
	} else {
		s.stats.Failures++
	}
	s.mu.Unlock()
	close(batch.done)

	switch {
	case batch.err != nil && !failing:
		s.log.Error("state cannot be stored: media runs on, but a restart would lose changes", "error", batch.err)
	case batch.err == nil && failing:
		s.log.Info("state is stored again")
	}
	return batch.err == nil
}
