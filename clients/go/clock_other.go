//go:build !linux

package cleat

import "time"

// Here a suspend may show on the wall clock alone, so every step of it counts as one.
const doubt = 0

var origin = time.Now()

func now() time.Duration { return time.Since(origin) }
