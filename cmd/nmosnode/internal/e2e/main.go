package e2e

import (
	"errors"
	"flag"
	"os"
	"runtime"
	"runtime/debug"
	"strconv"
	"testing"
)

// testsPerCPU is how many tests run at once unless -parallel is given. They mostly wait for streams.
const testsPerCPU = 5

// errNotIsolated is why the tests cannot make namespaces, or nil if they can.
var errNotIsolated = errors.New("TestMain does not call e2e.Main")

// Main runs the tests, in namespaces of their own where the system allows it, and then removes
// the binary. Call it from TestMain.
func Main(m *testing.M) int {
	parallel := testsPerCPU * runtime.GOMAXPROCS(0)
	_ = flag.Set("test.parallel", strconv.Itoa(parallel)) // the command line is parsed later, and overrides this
	// Starting a program holds a Go processor, and delays a collection, until the child has had its
	// turn on a CPU. On a busy machine that would stop every test's streams.
	runtime.GOMAXPROCS(parallel)
	debug.SetGCPercent(400)
	defer func() { _ = os.RemoveAll(buildDir) }() // the system clears what is left
	code, err := runIsolated(func() int {
		errNotIsolated = nil
		return m.Run()
	})
	if err != nil {
		errNotIsolated = err
		return m.Run()
	}
	return code
}

// NeedNamespaces requires the right to make network and mount namespaces.
func NeedNamespaces(t testing.TB) {
	t.Helper()
	Slow(t)
	if errNotIsolated != nil {
		Missing(t, "needs namespaces, for which Linux wants root or user namespaces: %v", errNotIsolated)
	}
}
