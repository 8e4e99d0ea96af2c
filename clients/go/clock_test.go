package cleat

import (
	"testing"
	"time"
)

func TestDeadline(t *testing.T) {
	length := int64(1_000_000)
	remaining := func(steadyAgo, wallAgo time.Duration) time.Duration {
		d := newDeadline(moment{now() - steadyAgo, time.Now().Round(0).Add(-wallAgo)}, &length)
		return d.remaining()
	}
	if left := remaining(100*time.Second, 100*time.Second); left > 889750*time.Millisecond || left < 800*time.Second {
		t.Errorf("%v is not the time since the request less a margin", left)
	}
	if remaining(3*time.Second, time.Hour) > 0 {
		t.Error("it outlasts a jump of the wall clock that nothing has settled")
	}
	if remaining(time.Hour, -time.Hour) > 0 {
		t.Error("it gains time from a wall clock that is set back")
	}
}
