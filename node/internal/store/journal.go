package store

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"
)

const (
	fileName = "state.jsonl"
	// maxFileSize is several times what the largest node writes.
	maxFileSize = 1 << 30
	// compactionSlack is how far the file may outgrow twice its last compact size before it is written afresh.
	compactionSlack = 1 << 20
)

// journal is the state file and the lock on its directory. One goroutine uses it at a time.
type journal struct {
	dir  string
	lock *os.File
	// file is open for appending, or nil when the next write must replace the file.
	file *os.File
	// records is the whole state, whether or not it has reached the disk.
	records           Records
	size, compactSize int
	// damaged is a damaged file's content, and damagedCopy the path where it must be kept before any write.
	damaged     []byte
	damagedCopy string
}

func (j *journal) path() string { return filepath.Join(j.dir, fileName) }

// lockDirectory makes the directory if need be, and locks it in place of any before.
func (j *journal) lockDirectory() error {
	if err := os.MkdirAll(j.dir, 0o700); err != nil {
		return err
	}
	lock, err := lockDir(j.dir)
	if err != nil {
		return err
	}
	if j.lock != nil {
		j.lock.Close()
	}
	j.lock = lock
	return nil
}

// load reads the file, and describes any damage.
func (j *journal) load() (damage string, err error) {
	info, err := os.Stat(j.path())
	if errors.Is(err, fs.ErrNotExist) {
		return "", nil
	}
	if err == nil && info.Size() > maxFileSize {
		return "", fmt.Errorf("%s has %d bytes, too many for a state file: move it away", j.path(), info.Size())
	}
	data, err := os.ReadFile(j.path())
	if err != nil {
		return "", err
	}
	if j.records, damage, err = decode(data); err != nil {
		return "", fmt.Errorf("%s: %w", j.path(), err)
	}
	if damage != "" {
		j.damaged, j.damagedCopy = data, j.path()+".damaged-"+time.Now().UTC().Format("20060102T150405.000000000Z")
		return fmt.Sprintf("%s is damaged (%s): its intact lines are used, and it is kept as %s", j.path(), damage, j.damagedCopy), nil
	}
	j.size = len(data)
	for key, value := range j.records {
		j.compactSize += len(key) + len(value)
	}
	if bytes.HasSuffix(data, []byte("\n")) {
		// Should this fail, the first write replaces the file, or reports why it cannot.
		j.file, _ = os.OpenFile(j.path(), os.O_WRONLY|os.O_APPEND, 0)
	}
	return "", nil
}

// write makes a batch durable, at the cost of one sync.
func (j *journal) write(batch Records) error {
	j.records.apply(batch)
	if !j.intact() {
		return j.replace()
	}
	line, err := appendBatch(nil, batch)
	if err != nil {
		return err
	}
	if _, err = j.file.Write(line); err == nil {
		err = j.file.Sync()
	}
	if err != nil {
		// A part of a line would read as damage, and after a failed sync the content is unknown.
		_ = j.file.Truncate(int64(j.size))
		j.closeFile()
		return err
	}
	j.size += len(line)
	return nil
}

// intact reports whether the file and the lock are still at their paths: someone may have deleted or moved either.
func (j *journal) intact() bool { return stillAtPath(j.file) && stillAtPath(j.lock) }

// stillAtPath reports whether the path that opened file still leads to it.
func stillAtPath(file *os.File) bool {
	if file == nil {
		return false
	}
	open, err := file.Stat()
	named, namedErr := os.Stat(file.Name())
	return err == nil && namedErr == nil && os.SameFile(open, named)
}

// needsCompaction reports whether most of the file is out of date.
func (j *journal) needsCompaction() bool {
	return j.file != nil && j.size > 2*j.compactSize+compactionSlack
}

// replace writes the whole state to a new file, which then takes the name.
func (j *journal) replace() error {
	if !stillAtPath(j.lock) {
		if err := j.lockLate(); err != nil {
			return err
		}
	}
	if j.damagedCopy != "" {
		// A link needs no space, but not every file system has them.
		if os.Link(j.path(), j.damagedCopy) != nil {
			if err := writeFile(j.damagedCopy, j.damaged); err != nil {
				return fmt.Errorf("keeping the damaged file: %w", err)
			}
		}
		j.damaged, j.damagedCopy = nil, ""
	}
	// A line for each record confines later damage to that record.
	data := appendHeader(nil)
	for key, value := range j.records {
		var err error
		if data, err = appendBatch(data, Records{key: value}); err != nil {
			return err
		}
	}
	fresh := j.path() + ".new"
	if err := writeFile(fresh, data); err != nil {
		return err
	}
	j.closeFile()
	if err := os.Rename(fresh, j.path()); err != nil {
		return err
	}
	if err := syncDir(j.dir); err != nil {
		return err
	}
	j.size, j.compactSize = len(data), len(data)
	j.file, _ = os.OpenFile(j.path(), os.O_WRONLY|os.O_APPEND, 0) // As in load.
	return nil
}

// lockLate locks a directory that could not be made at the start, or has gone since.
// It leaves alone a state file that someone else has put there.
func (j *journal) lockLate() error {
	if _, err := os.Stat(j.path()); err == nil && !stillAtPath(j.file) {
		return fmt.Errorf("%s appeared after the start: restart the node to use it", j.path())
	}
	return j.lockDirectory()
}

func (j *journal) closeFile() {
	if j.file != nil {
		j.file.Close() // Every acknowledged write has been synced.
		j.file = nil
	}
}

func (j *journal) close() {
	j.closeFile()
	if j.lock != nil {
		j.lock.Close()
	}
}

// writeFile writes and syncs a file, or leaves none.
func writeFile(path string, data []byte) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	if _, err = file.Write(data); err == nil {
		err = file.Sync()
	}
	if err = errors.Join(err, file.Close()); err != nil {
		_ = os.Remove(path) // It would only take up space.
	}
	return err
}
