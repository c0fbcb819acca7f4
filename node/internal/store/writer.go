package store

import "time"

// run is the goroutine that writes.
func (s *Store) run() {
	defer close(s.stopped)
	defer s.journal.close()
	for stopping := false; !stopping; {
		select {
		case <-s.wake:
		case <-s.stop:
		}
		s.mu.Lock()
		batch, failing := s.next, s.stats.Err != nil
		stopping = s.closed
		s.next, s.working = nil, time.Now()
		// A store that Open gave up has known nothing, and must leave the directory as it is.
		unused := stopping && batch == nil && len(s.known) == 0
		s.mu.Unlock()

		if batch == nil && !unused && (failing || !s.journal.intact()) {
			batch = &Batch{done: make(chan struct{})}
		}
		if batch != nil && s.flush(batch) && !stopping && s.journal.needsCompaction() {
			// The batch is already acknowledged, and a failure leaves the old file in place.
			s.setWorking(time.Now())
			_ = s.journal.replace()
		}
		s.setWorking(time.Time{})
		s.tell(s.Stats().Err)
	}
}

// flush writes a batch, with whatever else the disk lacks, and reports whether all is stored.
func (s *Store) flush(batch *Batch) bool {
	start := time.Now()
	s.journal.records.apply(batch.records)
	if !s.journal.locked() {
		batch.err = s.takeDirectory()
	}
	if batch.err == nil {
		batch.err = s.journal.write(batch.records)
	}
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
	return batch.err == nil
}

// takeDirectory takes the directory that is now at the path. What this run has stored wins, and the rest is kept.
func (s *Store) takeDirectory() error {
	records, err := s.journal.lockLate(s.owner)
	if err != nil {
		return err
	}
	s.journal.closeFile() // The whole state is written afresh.
	s.mu.Lock()
	defer s.mu.Unlock()
	for key, value := range records {
		if !s.known[key] {
			s.journal.records[key], s.found[key], s.known[key] = value, value, true
		}
	}
	return nil
}
