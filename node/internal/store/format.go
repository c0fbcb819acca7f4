package store

import (
	"bytes"
	"encoding/json"
	"fmt"
	"hash/crc32"
	"maps"
)

// The file is a line that names the format, then one line for each batch of changes:
//
//	{"format":"nmosnode-state","version":1}
//	{"crc32":123,"set":{"key":VALUE,"deleted key":null}}
//
// A batch counts only if its checksum is right, so each is stored whole or not at all.
const (
	formatName    = "nmosnode-state"
	formatVersion = 1
)

type header struct {
	Format  string `json:"format"`
	Version int    `json:"version"`
}

type batchLine struct {
	CRC32 uint32          `json:"crc32"`
	Set   json.RawMessage `json:"set"`
}

// Records maps keys to JSON values. In a batch, a nil value deletes its key.
type Records map[string]json.RawMessage

// apply makes the changes of a batch.
func (r Records) apply(batch Records) {
	maps.Copy(r, batch)
	for key, value := range batch {
		if value == nil || string(value) == "null" {
			delete(r, key)
		}
	}
}

func appendHeader(file []byte) []byte {
	return fmt.Appendf(file, "{\"format\":%q,\"version\":%d}\n", formatName, formatVersion)
}

func appendBatch(file []byte, batch Records) ([]byte, error) {
	set, err := json.Marshal(batch)
	if err != nil {
		return nil, err
	}
	return fmt.Appendf(file, "{\"crc32\":%d,\"set\":%s}\n", crc32.ChecksumIEEE(set), set), nil
}

// decode returns what the intact lines of a file hold, and describes the first damage, if any.
// Only a newer format is an error.
func decode(file []byte) (records Records, damage string, err error) {
	records = Records{}
	first, rest, complete := bytes.Cut(file, []byte("\n"))
	var h header
	switch err := json.Unmarshal(first, &h); {
	case err == nil && h.Format == formatName && h.Version > formatVersion:
		return nil, "", fmt.Errorf("it has version %d of the format %s, and this program knows only version %d: "+
			"run a newer nmosnode, or move the file away", h.Version, formatName, formatVersion)
	case err != nil || !complete || h != header{formatName, formatVersion}:
		damage = "line 1 does not name the format"
	}
	number := 1
	for line := range bytes.Lines(rest) {
		number++
		if batch, ok := decodeBatch(line); ok {
			records.apply(batch)
		} else if damage == "" {
			damage = fmt.Sprintf("line %d is cut short or altered", number)
		}
	}
	return records, damage, nil
}

func decodeBatch(line []byte) (batch Records, ok bool) {
	var b batchLine
	ok = json.Unmarshal(line, &b) == nil && crc32.ChecksumIEEE(b.Set) == b.CRC32 && json.Unmarshal(b.Set, &batch) == nil
	return batch, ok
}
