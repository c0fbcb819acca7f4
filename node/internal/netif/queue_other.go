//go:build !linux

package netif

import "errors"

func queueDrops() (map[string]uint32, error) { return nil, errors.ErrUnsupported }
