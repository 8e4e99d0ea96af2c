package cleat

import (
	"context"
	"fmt"
	"time"
)

// Forever is a wait that never runs out, or the TTL of a grant that never expires. So is any longer duration.
const Forever = 100 * 365 * 24 * time.Hour

const (
	// Timers stand still while the machine is suspended, so none is set for longer than this.
	tick = 250 * time.Millisecond
	// Less than this between the wall clock and the steady clock is no step.
	leastStep = 100 * time.Millisecond
)

type moment struct {
	steady time.Duration
	wall   time.Time
}

func thisMoment() moment {
	// Round(0) strips the monotonic reading, so that time.Since uses the wall clock.
	return moment{now(), time.Now().Round(0)}
}

// isInDoubt says whether the wall clock has jumped ahead since.
func (m moment) isInDoubt() bool { return time.Since(m.wall) > now()-m.steady+leastStep }

// deadline is the time before which the cluster certainly does not expire a grant.
//
// The cluster counts from when a request arrives, so counting from when it was sent errs on the safe side. A jump of
// the wall clock is all that a virtual machine sees of a pause, so it puts the deadline in doubt until a renewal.
type deadline struct {
	sent     moment
	length   time.Duration
	agreedAt time.Duration
}

func newDeadline(sent moment, remainingMs *int64) deadline {
	if remainingMs == nil {
		return deadline{sent, Forever, sent.steady}
	}
	return deadline{sent, time.Duration(*remainingMs) * time.Millisecond, sent.steady}
}

func (d *deadline) remaining() time.Duration {
	if d.length == Forever {
		return Forever
	}
	// The margin allows for a clock that runs 1% slow against the leader's, and for a timer that fires late.
	safe := d.length - shorter(d.length/10, 250*time.Millisecond+d.length/100) - time.Millisecond
	steady := now()
	if !d.sent.isInDoubt() {
		d.agreedAt = steady
	} else if steady >= d.agreedAt+doubt {
		return safe - time.Since(d.sent.wall)
	}
	return d.sent.steady + safe - steady
}

// durationText never rounds a duration above zero to zero, which would mean "do not wait".
func durationText(d time.Duration) string {
	if d > Forever/2 {
		return "forever"
	}
	return fmt.Sprintf("%dms", (d + time.Millisecond - 1).Milliseconds())
}

func sleep(ctx context.Context, d time.Duration) {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
	case <-ctx.Done():
	}
}

func shorter(a, b time.Duration) time.Duration {
	if a < b {
		return a
	}
	return b
}

func longer(a, b time.Duration) time.Duration {
	if a > b {
		return a
	}
	return b
}
