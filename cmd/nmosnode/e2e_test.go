package main

import (
	"os"
	"testing"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/e2e"
)

func TestMain(m *testing.M) { os.Exit(e2e.Main(m)) }
