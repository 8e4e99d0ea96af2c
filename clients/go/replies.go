package cleat

import "time"

// Result is how the work under a grant ended. It is empty if its holder did not say.
type Result string

// The results that a holder can give.
const (
	OK     Result = "ok"
	Failed Result = "failed"
)

// Claim is a public mark on a grant, by which anyone who names it may renew, release or steal the grant.
type Claim struct {
	Scope   string `json:"scope"`
	Holder  string `json:"holder,omitempty"`
	Version int64  `json:"version,omitempty"`
}

// Terms are what an acquire asked for.
type Terms struct {
	ID        int64    `json:"id"`
	Names     []string `json:"names"`
	Owner     string   `json:"owner"`
	Note      string   `json:"note"`
	Mode      string   `json:"mode"`
	Resources int      `json:"resources"`
	Priority  int64    `json:"priority"`
	Serial    *int64   `json:"serial"`
	As        string   `json:"as"`
	Claim     *Claim   `json:"claim"`
}

// Holder is a live grant, as anyone may see it.
type Holder struct {
	Terms
	Fence      int64      `json:"fence"`
	Slots      []int      `json:"slots"`
	AcquiredAt time.Time  `json:"acquired_at"`
	ExpiresAt  *time.Time `json:"expires_at"`
	Paused     bool       `json:"paused"`
	Finished   bool       `json:"finished"`
}

// Waiter is an acquire in a lock's queue.
type Waiter struct {
	Terms
	QueuedAt time.Time `json:"queued_at"`
	Position int       `json:"position"` // from 1
}

// Previous says how the grant before another ended. Unless Result is OK, its work may be half done.
type Previous struct {
	End    string `json:"end"` // "released", "expired", "invalidated" or "stolen"
	Result Result `json:"result"`
	Detail string `json:"detail"`
	Owner  string `json:"owner"`
	Fence  int64  `json:"fence"`
}

// PastGrant is an entry of a lock's history.
type PastGrant struct {
	Terms
	Fence      int64     `json:"fence"`
	End        string    `json:"end"`
	Result     Result    `json:"result"`
	Detail     string    `json:"detail"`
	AcquiredAt time.Time `json:"acquired_at"`
	EndedAt    time.Time `json:"ended_at"`
	EndedBy    string    `json:"ended_by"` // the admin who forced its end
	EndNote    string    `json:"end_note"`
}

// Lock is a lock's state, as Show gives it.
type Lock struct {
	Name        string         `json:"name"`
	Resources   int            `json:"resources"`
	Available   int            `json:"available"`
	HolderCount int            `json:"holder_count"`
	WaiterCount int            `json:"waiter_count"`
	Holders     []Holder       `json:"holders"`
	Waiters     []Waiter       `json:"waiters"`
	Context     map[string]any `json:"context"`
	Serial      *int64         `json:"serial"`
	LastRun     *PastGrant     `json:"last_run"`
	LastSuccess *PastGrant     `json:"last_success"`
}

// Event is a change to a lock. The type "ready" begins a watch, and "gap" means that events were missed.
type Event struct {
	Seq      int64     `json:"seq"`
	Type     string    `json:"type"`
	Name     string    `json:"name"`
	At       time.Time `json:"at"`
	ID       int64     `json:"id"`
	Owner    string    `json:"owner"`
	Mode     string    `json:"mode"`
	Fence    int64     `json:"fence"`
	Priority int64     `json:"priority"`
	Serial   *int64    `json:"serial"`
	As       string    `json:"as"`
	Result   Result    `json:"result"`
	Detail   string    `json:"detail"`
	By       string    `json:"by"` // the admin who caused it
	Note     string    `json:"note"`
}

// renewal is what a renewal says of a grant. The reply to an acquire has these fields too.
type renewal struct {
	RemainingMs *int64 `json:"remaining_ms"`
	Resources   int    `json:"resources"`
	Error       *Error `json:"error"`
}

type acquireReply struct {
	Holder
	Name        string    `json:"name"`
	Token       string    `json:"token"`
	RemainingMs *int64    `json:"remaining_ms"`
	Previous    *Previous `json:"previous"`
	Queued      *Terms    `json:"queued"`
}
