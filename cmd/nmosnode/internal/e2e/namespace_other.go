//go:build !linux

package e2e

import (
	"errors"
	"os/exec"
)

type namespace struct{}

func newNamespace() (*namespace, error)    { return nil, errors.ErrUnsupported }
func (*namespace) close()                  {}
func (*namespace) path() string            { return "" }
func (*namespace) do(f func() error) error { return f() }
func tieToTest(*exec.Cmd)                  {}
