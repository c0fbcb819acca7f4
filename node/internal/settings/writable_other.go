//go:build !unix

package settings

// Writable finds nothing here, where only writing would tell.
func Writable(string) error { return nil }
