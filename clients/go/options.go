package cleat

import "time"

// An Option sets one key of an acquire. Where two set the same, the later one counts.
type Option func(*order)

type order struct {
	keys       map[string]any
	wait       time.Duration
	ttl        *time.Duration
	isDetached bool
	clock      time.Time
	names      []string
	holding    []string
	onQueued   func(id int64)
}

func set(key string, value any) Option { return func(o *order) { o.keys[key] = value } }

// Wait is how long to queue before failing with ErrBusy. The default is Forever, and zero or less does not queue.
func Wait(d time.Duration) Option { return func(o *order) { o.wait = longer(shorter(d, Forever), 0) } }

// Also names more locks to take in the same step: all or none.
func Also(names ...string) Option { return func(o *order) { o.names = append(o.names, names...) } }

// Shared takes the lock beside other shared holders, and excludes the exclusive ones.
func Shared() Option { return set("mode", "shared") }

// Resources is how many of a semaphore's resources to take. The default is one.
func Resources(count int) Option { return set("resources", count) }

// TTL is how long this grant lasts unless it is renewed, in place of the client's. Forever implies Detached.
func TTL(d time.Duration) Option { return func(o *order) { o.ttl = &d } }

// Detached gives a grant that the client does not renew, and that Close does not release.
func Detached() Option { return func(o *order) { o.isDetached = true } }

// Until gives a detached grant that ends at this time, by the leader's wall clock.
func Until(t time.Time) Option { return set("until", instantText(t)) }

// As gives a detached grant under a public name, so that no token has to be kept. It has no TTL unless one is given.
func As(name string) Option { return set("as", name) }

// Owner is who holds the grant, as others will see.
func Owner(owner string) Option { return set("owner", owner) }

// Note is why it is held, as others will see.
func Note(note string) Option { return set("note", note) }

// Holding gives the tokens that the caller holds while it waits. A wait that would close a cycle fails with ErrDeadlock.
func Holding(tokens ...string) Option {
	return func(o *order) { o.holding = append(o.holding, tokens...) }
}

// MustExist fails with ErrNotFound unless the lock was made by Create.
func MustExist() Option { return set("must_exist", true) }

// WithClaim lets anyone who names this claim renew, release or steal the grant.
func WithClaim(claim Claim) Option { return set("claim", claim) }

// Steal ends the grants in the way, if all have a claim of the same scope.
func Steal() Option { return set("steal", true) }

// StealBelow does the same, only if each claim's version is below this.
func StealBelow(version int64) Option { return set("steal_below", version) }

// Priority queues ahead of requests with a lower one. The default is 0.
func Priority(priority int64) Option { return set("priority", priority) }

// Supersede keeps, of the waiters that say so, only the highest serial or else the latest. The rest get ErrSuperseded.
func Supersede() Option { return set("supersede", true) }

// Serial fails with ErrSuperseded unless it is above every serial that the lock has granted.
func Serial(serial int64) Option { return set("serial", serial) }

// Retry lets the same serial be granted again, unless this grant ends with the result OK.
func Retry() Option { return set("retry", true) }

// Clock is the caller's time, if its serial comes from it. The cluster refuses one that is far off.
func Clock(t time.Time) Option { return func(o *order) { o.clock = t } }

// OnQueued is called with the waiter's id once it is known to have a place in the queue. It must not block.
func OnQueued(callback func(id int64)) Option { return func(o *order) { o.onQueued = callback } }

func instantText(t time.Time) string { return t.UTC().Format("2006-01-02T15:04:05.000Z") }
