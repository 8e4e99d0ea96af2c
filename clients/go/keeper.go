package cleat

import (
	"context"
	"errors"
	"sort"
	"sync"
	"time"
)

const (
	mostRenewals  = 128
	leastPatience = 250 * time.Millisecond
	leastPause    = 10 * time.Millisecond
)

// keeper renews a client's grants on one goroutine, many in a request. A grant's mutex is taken before the keeper's.
type keeper struct {
	cluster *cluster
	wake    chan struct{}

	mutex    sync.Mutex
	grants   map[*Grant]bool
	wakesAt  time.Duration
	isClosed bool
}

// keep is false if the client has been closed.
func (k *keeper) keep(g *Grant) bool {
	dueAt := now() + g.renewalIn(4)
	k.mutex.Lock()
	if k.isClosed {
		k.mutex.Unlock()
		return false
	}
	k.grants[g] = true
	if dueAt < k.wakesAt {
		select {
		case k.wake <- struct{}{}:
		default:
		}
	}
	k.mutex.Unlock()
	g.watchDeadline()
	if g.Remaining() == 0 {
		k.forget(g)
	}
	return true
}

func (k *keeper) forget(g *Grant) {
	k.mutex.Lock()
	defer k.mutex.Unlock()
	delete(k.grants, g)
}

func (k *keeper) all() (grants []*Grant) {
	k.mutex.Lock()
	defer k.mutex.Unlock()
	for g := range k.grants {
		grants = append(grants, g)
	}
	return grants
}

func (k *keeper) close() {
	k.mutex.Lock()
	defer k.mutex.Unlock()
	k.isClosed = true
}

func (k *keeper) plan(wakesAt time.Duration) {
	k.mutex.Lock()
	defer k.mutex.Unlock()
	k.wakesAt = wakesAt
}

func (k *keeper) run(ctx context.Context) {
	for ctx.Err() == nil {
		// A grant that comes in during this pass asks for another.
		k.plan(Forever)
		pause := k.renewDue(ctx)
		if pause < Forever {
			pause = shorter(pause, tick)
		}
		k.plan(now() + pause)
		timer := time.NewTimer(pause)
		select {
		case <-timer.C:
		case <-k.wake:
		case <-ctx.Done():
		}
		timer.Stop()
	}
}

// renewDue returns how long it is until the next pass.
func (k *keeper) renewDue(ctx context.Context) time.Duration {
	var due []*Grant
	soonest, left := Forever, map[*Grant]time.Duration{}
	for _, g := range k.all() {
		soonest = shorter(soonest, g.renewalIn(4))
		// Those that are nearly due go along, so that a client's renewals fall into step and share requests.
		if g.renewalIn(8) <= 0 {
			due, left[g] = append(due, g), g.Remaining()
		}
	}
	if soonest > 0 {
		return soonest
	}
	sort.Slice(due, func(i, j int) bool { return left[due[i]] < left[due[j]] })
	for len(due) > 0 {
		batch := due
		if len(batch) > mostRenewals {
			batch = due[:mostRenewals]
		}
		if !k.renew(ctx, batch) {
			return longer(shorter(k.cluster.pause(), batch[0].Remaining()/4), leastPause)
		}
		due = due[len(batch):]
	}
	return 0
}

// renew says whether a node has answered soon. If not, the next is tried, and this one's answer is still welcome.
func (k *keeper) renew(ctx context.Context, grants []*Grant) bool {
	turn, patience := k.cluster.next()
	answers := make(chan bool, 1)
	go func() { answers <- k.ask(ctx, grants, turn) }()
	timer := time.NewTimer(longer(shorter(patience, grants[0].Remaining()/3), leastPatience))
	defer timer.Stop()
	select {
	case isAnswered := <-answers:
		return isAnswered
	case <-timer.C:
		k.cluster.moveOn(turn)
		return false
	}
}

func (k *keeper) ask(ctx context.Context, grants []*Grant, turn int) bool {
	sent, patience := thisMoment(), shorter(grants[0].Remaining()+leastPatience, unavailableAfter)
	answer, err := k.cluster.attempt(ctx, renewalsRequest(grants), turn, patience)
	var said struct{ Renewals []renewal }
	var refusal *Error
	if !errors.As(err, &refusal) && (err != nil || answer.decode(&said) != nil || len(said.Renewals) != len(grants)) {
		return false
	}
	for i, g := range grants {
		g.mutex.Lock()
		// A renewal that comes too late brings nothing back, since its holder may have been told of the loss.
		if refusal != nil {
			g.askedAt, g.refusal = sent, "Its renewal was refused: "+refusal.Message
		} else if g.remaining() > 0 {
			g.takeRenewal(said.Renewals[i], answer.sent)
			if answer.sent.steady > g.askedAt.steady {
				g.askedAt = answer.sent
			}
		}
		g.mutex.Unlock()
	}
	return true
}

// renewalIn is how long it is until one part in so many of the grant's TTL has passed since its last renewal.
func (g *Grant) renewalIn(parts time.Duration) time.Duration {
	g.mutex.Lock()
	defer g.mutex.Unlock()
	ttl := g.renewalTTL
	// Renewing a grant that never expires changes nothing, but tells whether someone else has ended it.
	if g.deadline.length == Forever {
		ttl = g.locks.settings.TTL
	}
	switch {
	case ttl == 0 || g.remaining() == 0:
		return Forever
	case g.askedAt.isInDoubt():
		return 0
	}
	return g.askedAt.steady + ttl/parts - now()
}

func renewalsRequest(grants []*Grant) *request {
	addresses := make([]map[string]any, len(grants))
	for i, g := range grants {
		addresses[i] = map[string]any{"name": g.Name, "token": g.Token}
	}
	// Names and tokens came as JSON, so they can be written as JSON.
	r, _ := newRequest("/v1/renewals", map[string]any{"grants": addresses}, "")
	return r
}
