// Package integration holds the tests of the built binary. Package e2e builds it and gives them
// hosts to run it on.
package integration
