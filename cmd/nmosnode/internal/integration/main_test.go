package integration

import (
	"os"
	"testing"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/e2e"
)

// The exit codes that the manual promises.
const (
	exitFailure   = 1
	exitUnhealthy = 5
)

func TestMain(m *testing.M) { os.Exit(e2e.Main(m)) }
