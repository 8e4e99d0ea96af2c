package cleat

import (
	"context"
	"fmt"
	"sync"
	"time"
)

// Grant is the right to a lock, until it is released or lost. Any goroutine may use it.
type Grant struct {
	// Fence is greater than that of every earlier conflicting grant. Hand it to whatever you write to.
	Fence int64
	// Token is the secret that releases it.
	Token string
	// Previous says how the grant before this one ended. It is nil for the first.
	Previous *Previous
	// These are as the acquire asked. Names are all the locks of an atomic acquire.
	ID       int64
	Name     string
	Names    []string
	Owner    string
	Note     string
	Priority int64
	Serial   *int64
	As       string

	locks      *Locks
	clusterID  string
	renewalTTL time.Duration // zero unless the client renews it
	context    context.Context

	mutex      sync.Mutex
	slots      []int
	deadline   deadline
	askedAt    moment // when the last renewal that the cluster answered was sent
	refusal    string // why that was no renewal
	cancels    []func()
	isOver     bool
	isReleased bool
	loss       error
}

func newGrant(l *Locks, said acquireReply, answer *reply, renewalTTL time.Duration) *Grant {
	g := &Grant{
		Fence: said.Fence, Token: said.Token, Previous: said.Previous, ID: said.ID, Name: said.Name, Names: said.Names,
		Owner: said.Owner, Note: said.Note, Priority: said.Priority, Serial: said.Serial, As: said.As,
		locks: l, clusterID: answer.clusterID, renewalTTL: renewalTTL,
		slots: said.Slots, deadline: newDeadline(answer.sent, said.RemainingMs), askedAt: answer.sent,
	}
	g.context = g.endingWithGrant(context.Background())
	return g
}

// Context ends when the grant is lost, which is before the cluster could expire it, or when it is released.
// It does not end with the context that was given to Acquire.
func (g *Grant) Context() context.Context { return g.context }

// Err says why the grant was lost, with an error that is ErrLost. It is nil while it is held, and after a release.
func (g *Grant) Err() error {
	g.mutex.Lock()
	defer g.mutex.Unlock()
	g.remaining()
	return g.loss
}

// Remaining is how long the grant is certain not to expire. It is zero once it is lost or released.
func (g *Grant) Remaining() time.Duration {
	g.mutex.Lock()
	defer g.mutex.Unlock()
	return g.remaining()
}

// Slots are the resources of a semaphore that it has, numbered from 0. A shared grant has none.
func (g *Grant) Slots() []int {
	g.mutex.Lock()
	defer g.mutex.Unlock()
	return append([]int{}, g.slots...)
}

// String leaves the token out, so that a grant can be logged.
func (g *Grant) String() string { return fmt.Sprintf("grant of %q with fence %d", g.Name, g.Fence) }

// Release gives the lock back, and fails with ErrLost if it had been lost. It works even if ctx has ended, and then
// waits for up to 2 s. After any other error, the client goes on trying until it is closed.
func (g *Grant) Release(ctx context.Context) error { return g.Finish(ctx, "", "") }

// Finish is Release with a word on how the work ended, for the next holder and the history.
func (g *Grant) Finish(ctx context.Context, result Result, detail string) error {
	left, isFirst := g.beginRelease()
	if !isFirst {
		return g.Err()
	}
	if left > 0 && g.locks.errands.Err() != nil {
		return errClosed
	}
	done := make(chan error, 1)
	g.locks.inBackground(func() { g.release(result, detail, now()+left, done) })
	// The cluster may still hold a grant that counts as lost here, so that is released too, but nobody waits for it.
	if left == 0 {
		return g.Err()
	}
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
	}
	select {
	case err := <-done:
		return err
	case <-time.After(grace):
		return ctx.Err()
	}
}

// beginRelease stops believing in the grant. Only the first release is to be sent.
func (g *Grant) beginRelease() (left time.Duration, isFirst bool) {
	g.mutex.Lock()
	defer g.mutex.Unlock()
	left, isFirst = g.remaining(), !g.isReleased
	g.isReleased = true
	g.end(nil)
	return left, isFirst
}

func (g *Grant) release(result Result, detail string, expiresAt time.Duration, done chan<- error) {
	keys := g.keys("if_held", true)
	bare, _ := newRequest("/v1/commands/release", keys, "")
	for key, value := range map[string]string{"result": string(result), "detail": detail} {
		if value != "" {
			keys[key] = value
		}
	}
	full, err := newRequest(bare.path, keys, "")
	var answer *reply
	if err == nil {
		answer, err = g.locks.cluster.send(g.locks.errands, full, unavailableAfter)
	}
	var said struct{ Released bool }
	switch {
	case hasCode(err, "unavailable"):
		g.locks.persist(full, bare)
	case err != nil:
		// A report that is refused must not keep the lock held. A cluster in the middle of an upgrade takes none.
		sleep(g.locks.persist(bare), grace)
		if asError(err).Reason == "needs_upgrade" {
			err = nil
		}
	// Nothing is held after an earlier copy of this release either, or after the deadline.
	case answer.decode(&said) == nil && !said.Released && full.copies.Load() == 1 && now() < expiresAt:
		err = newError("lost", "%s was lost. The cluster had ended it.", g.Name)
		g.mutex.Lock()
		g.loss = err
		g.mutex.Unlock()
	}
	done <- err
}

// Renew extends a detached grant to so long from now. Zero stands for its own TTL.
func (g *Grant) Renew(ctx context.Context, ttl time.Duration) error {
	if ttl == 0 {
		return g.change(ctx, "renew", g.keys("ttl", nil))
	}
	return g.change(ctx, "renew", g.keys("ttl", durationText(ttl)))
}

// Downgrade turns an exclusive grant into a shared one, without letting go.
func (g *Grant) Downgrade(ctx context.Context) error {
	return g.change(ctx, "downgrade", g.keys("name", g.Name))
}

// SetContext sets variables of the lock. A nil value removes one.
func (g *Grant) SetContext(ctx context.Context, values map[string]any) error {
	return g.change(ctx, "context", g.keys("context", values))
}

func (g *Grant) keys(key string, value any) map[string]any {
	return map[string]any{"name": g.Name, "token": g.Token, key: value}
}

func (g *Grant) change(ctx context.Context, command string, keys map[string]any) error {
	var said renewal
	var answer *reply
	var err error = newError("lost", "%s has been released.", g.Name)
	if g.Remaining() > 0 {
		answer, err = g.locks.call(ctx, command, keys, &said)
	}
	g.mutex.Lock()
	defer g.mutex.Unlock()
	if hasEnded(err) && err != errClosed {
		g.lose("The cluster has ended it.")
	}
	if err == nil && command == "downgrade" {
		g.slots = nil
	}
	if g.remaining() > 0 && err == nil && command == "renew" {
		g.takeRenewal(said, answer.sent)
	}
	if g.loss != nil {
		return g.loss
	}
	return err
}

// watchDeadline ends the context on time, also when nobody asks.
func (g *Grant) watchDeadline() {
	if left := g.Remaining(); left > 0 && left < Forever {
		time.AfterFunc(shorter(left, tick), g.watchDeadline)
	}
}

// grantContext reads the clock when asked, since after a pause of the process its holder may run before any timer does.
type grantContext struct {
	context.Context
	grant *Grant
}

func (c grantContext) Done() <-chan struct{} {
	c.grant.Remaining()
	return c.Context.Done()
}

func (c grantContext) Err() error {
	c.grant.Remaining()
	return c.Context.Err()
}

func (g *Grant) endingWithGrant(parent context.Context) context.Context {
	ctx, cancel := context.WithCancel(parent)
	g.mutex.Lock()
	defer g.mutex.Unlock()
	g.cancels = append(g.cancels, cancel)
	if g.isOver {
		cancel()
	}
	return grantContext{ctx, g}
}

// The methods below need the mutex.

func (g *Grant) remaining() time.Duration {
	if g.isOver {
		return 0
	}
	left := g.deadline.remaining()
	switch {
	case g.locks.cluster.guard.id() != g.clusterID:
		g.lose("Its cluster no longer answers.")
	case left > 0:
		return left
	case g.renewalTTL == 0:
		g.lose("Its time ran out, and a detached grant is not renewed.")
	default:
		g.lose(either(g.refusal, "It could not be renewed in time."))
	}
	return 0
}

func (g *Grant) takeRenewal(said renewal, sent moment) {
	g.refusal = ""
	if said.Error != nil {
		g.refusal = "Its renewal was refused: " + said.Error.Message
		if hasEnded(said.Error) {
			g.lose("The cluster has ended it.")
		}
		return
	}
	if said.Resources < len(g.slots) {
		g.slots = g.slots[:said.Resources]
	}
	next := newDeadline(sent, said.RemainingMs)
	if next.length < g.renewalTTL/10*9 {
		g.refusal = "It has reached the lock's max_hold."
	}
	if g.deadline.sent.isInDoubt() || next.remaining() > g.deadline.remaining() {
		g.deadline = next
	}
}

func (g *Grant) lose(why string) { g.end(newError("lost", "%s was lost. %s", g.Name, why)) }

func (g *Grant) end(loss error) {
	if g.isOver {
		return
	}
	g.isOver, g.loss = true, loss
	g.locks.keeper.forget(g)
	for _, cancel := range g.cancels {
		cancel()
	}
}
