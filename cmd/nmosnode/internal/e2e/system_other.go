//go:build !linux

package e2e

import (
	"errors"
	"net"
	"os/exec"
)

type namespace struct{}

func newNamespace() (*namespace, error)    { return nil, errors.ErrUnsupported }
func (*namespace) close()                  {}
func (*namespace) path() string            { return "" }
func (*namespace) do(f func() error) error { return f() }

func runIsolated(func() int) (int, error) { return 0, errors.ErrUnsupported }

func growReadBuffer(conn *net.UDPConn, _ int) { _ = conn.SetReadBuffer(4 << 20) }
func readBufferSize(*net.UDPConn) int         { return 0 }
func tieToTest(*exec.Cmd)                     {}
