//go:build !linux

package tai

import "time"

func kernelOffset() time.Duration { return 0 }
