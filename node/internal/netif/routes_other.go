//go:build !linux

package netif

import "net/netip"

// hostRoutes knows none, so "auto" goes by the subnets alone.
func hostRoutes() (map[int][]netip.Prefix, error) { return nil, nil }
