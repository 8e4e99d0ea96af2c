package cleat

import (
	"crypto/rand"
	"encoding/binary"
	"encoding/hex"
	"time"
)

// Before Go 1.20, math/rand gives every process the same sequence, which would make a fleet act in step.
func randomBytes(count int) []byte {
	bytes := make([]byte, count)
	if _, err := rand.Read(bytes); err != nil {
		panic("cleat: no source of randomness: " + err.Error())
	}
	return bytes
}

func randomBelow(bound int) int {
	return int(binary.BigEndian.Uint64(randomBytes(8)) % uint64(bound))
}

func newIdempotencyKey() string { return hex.EncodeToString(randomBytes(16)) }

// backoff doubles the first pause with each failure, up to 16 times its length, and takes up to half off at random.
func backoff(first time.Duration, failures int) time.Duration {
	if failures > 4 {
		failures = 4
	}
	return first << failures * time.Duration(500+randomBelow(500)) / 1000
}
