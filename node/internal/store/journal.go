package store

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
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
	// aside is the content of a file that must be kept at asidePath before it is replaced.
	aside     []byte
	asidePath string
}

func (j *journal) path() string { return filepath.Join(j.dir, fileName) }

// locked reports whether the directory at the path is the one that was locked.
func (j *journal) locked() bool { return stillAtPath(j.lock) }

// lockDirectory makes the directory if need be, and locks it in place of any before.
func (j *journal) lockDirectory() error {
	j.unlock()
	if err := os.MkdirAll(j.dir, 0o700); err != nil {
		return err
	}
	var err error
	j.lock, err = lockDir(j.dir)
	return err
}

// content is a state file as it was read.
type content struct {
	// data is nil if there is no file.
	data    []byte
	records Records
	damage  string
}

func (j *journal) read() (c content, err error) {
	info, err := os.Stat(j.path())
	if errors.Is(err, fs.ErrNotExist) {
		return content{records: Records{}}, nil
	}
	if err == nil && info.Size() > maxFileSize {
		return c, fmt.Errorf("%s has %d bytes, too many for a state file: move it away", j.path(), info.Size())
	}
	if err == nil && !info.Mode().IsRegular() {
		return c, &fs.PathError{Op: "read", Path: j.path(), Err: errors.New("not a regular file")}
	}
	if c.data, err = os.ReadFile(j.path()); err != nil {
		return c, err
	}
	if c.records, c.damage, err = decode(c.data); err != nil {
		return c, fmt.Errorf("%s: %w", j.path(), err)
	}
	return c, nil
}

// setAside has a file's content kept under another name, which says why, before the file is replaced.
func (j *journal) setAside(c content, why string) {
	j.aside, j.asidePath = c.data, j.path()+"."+why+"-"+time.Now().UTC().Format("20060102T150405.000000000Z")
}

// load locks the directory, carries on from its file, and describes any damage.
func (j *journal) load() (damage string, err error) {
	if err := j.lockDirectory(); err != nil {
		return "", err
	}
	c, err := j.read()
	if err != nil {
		return "", err
	}
	if j.records = c.records; c.damage != "" {
		j.setAside(c, "damaged")
		return fmt.Sprintf("%s is damaged (%s): its intact lines are used, and it is kept as %s", j.path(), c.damage, j.asidePath), nil
	}
	j.size = len(c.data)
	for key, value := range j.records {
		j.compactSize += len(key) + len(value)
	}
	if bytes.HasSuffix(c.data, []byte("\n")) {
		// Should this fail, the first write replaces the file, or reports why it cannot.
		j.file, _ = os.OpenFile(j.path(), os.O_WRONLY|os.O_APPEND, 0)
	}
	return "", nil
}

// ForeignError says that the file of another owner has appeared in the directory.
type ForeignError struct{ path, owner string }

func (e *ForeignError) Error() string {
	return fmt.Sprintf("%s appeared after the start, and is that of node %s: restart to become that node, or move the file away", e.path, e.owner)
}

// lockLate locks a directory that was not there at the start, or has been replaced since, and returns the records
// that it holds. One whose file has another owner is left alone.
func (j *journal) lockLate(owner func(Records) string) (Records, error) {
	if err := j.lockDirectory(); err != nil {
		return nil, err
	}
	c, err := j.read()
	if theirs := owner(c.records); err == nil && theirs != "" && theirs != owner(j.records) {
		err = &ForeignError{j.path(), theirs}
	}
	if err != nil {
		j.unlock()
		return nil, err
	}
	if j.asidePath = ""; c.data != nil && !stillAtPath(j.file) {
		j.setAside(c, "found")
	}
	return c.records, nil
}

// write makes durable a batch that records has already, at the cost of one sync.
func (j *journal) write(batch Records) error {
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
func (j *journal) intact() bool { return stillAtPath(j.file) && j.locked() }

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
	if j.asidePath != "" {
		// A link needs no space, but not every file system has them.
		if os.Link(j.path(), j.asidePath) != nil {
			if err := writeFile(j.asidePath, j.aside); err != nil {
				return fmt.Errorf("keeping the old file: %w", err)
			}
		}
		j.aside, j.asidePath = nil, ""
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

func (j *journal) closeFile() {
	if j.file != nil {
		j.file.Close() // Every acknowledged write has been synced.
		j.file = nil
	}
}

func (j *journal) unlock() {
	if j.lock != nil {
		j.lock.Close()
		j.lock = nil
	}
}

func (j *journal) close() {
	j.closeFile()
	j.unlock()
}

// writeFile writes and syncs a file, or leaves none. A pipe in its way is an error, and not a wait without end.
func writeFile(path string, data []byte) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC|syscall.O_NONBLOCK, 0o600)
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
