package cleat

import (
	"context"
	"time"
)

const (
	acquirePath = "/v1/commands/acquire"
	// grace is how long a caller gives the cluster to say that its wait has passed, or to acknowledge a cancel.
	grace       = 2 * time.Second
	longestPoll = 2500 * time.Millisecond
	mostHolding = 64
	// A grant that is over before it can be used so many times is too short for this network.
	mostWasted = 3
)

// acquisition is one acquire, through waiting and outages, until its caller has a grant or certainly has none.
type acquisition struct {
	order
	locks      *Locks
	renewalTTL time.Duration // zero for a detached grant
	startedAt  time.Duration
	hasQueued  bool
	wasted     int // grants of earlier attempts
}

func newAcquisition(l *Locks, name string, options []Option) (*acquisition, error) {
	a := &acquisition{locks: l, startedAt: now()}
	a.order = order{keys: map[string]any{"name": name, "owner": l.settings.Owner}, wait: Forever}
	a.holding = append(a.holding, l.settings.holding...)
	for _, option := range options {
		option(&a.order)
	}
	if excess := len(a.holding) - mostHolding; excess > 0 {
		a.holding = a.holding[excess:]
	}
	a.keys["names"], a.keys["holding"] = a.names, a.holding
	hasOwnLifetime := a.keys["until"] != nil || a.keys["as"] != nil || (a.ttl != nil && *a.ttl >= Forever)
	if a.ttl == nil && !hasOwnLifetime {
		a.ttl = &l.settings.TTL
	}
	if a.ttl != nil {
		a.keys["ttl"] = durationText(*a.ttl)
	}
	if hasOwnLifetime || a.isDetached {
		return a, nil
	}
	a.renewalTTL = *a.ttl
	return a, checkTTL(a.renewalTTL)
}

func (a *acquisition) run(ctx context.Context) (*Grant, error) {
	for {
		askedAt := now()
		grant, err := a.attempt(ctx)
		if err == nil {
			return grant, nil
		}
		reason := asError(err).Reason
		isStale := reason == "clock_skew" && a.hasQueued && now()-askedAt > unavailableAfter
		switch {
		case a.wasted > 0 && reason == "serial_taken":
			// The caller would take this refusal to mean that someone else has done the work.
			return nil, newError("lost", "A grant to this caller ended before it could be used. %s", asError(err).Message)
		case a.wait == 0 || !(isStale || reason == "not_repeated" || reason == "token_ended"):
			return nil, err
		case a.keys["supersede"] != nil && a.keys["serial"] == nil:
			// A second attempt would count as the latest, and end a request that is newer.
			return nil, newError("lost", "The wait lost its place, and asking again could supersede a newer request.")
		case a.waitLeft() <= 0:
			return nil, newError("timeout", "The wait for %s ran out.", a.keys["name"])
		}
		if reason == "token_ended" {
			a.wasted++
		}
		if a.wasted == mostWasted {
			return nil, newError("lost", "%s Its TTL, or the lock's max_hold, is too short.", asError(err).Message)
		}
	}
}

func (a *acquisition) waitLeft() time.Duration { return a.startedAt + a.wait - now() }

func (a *acquisition) attempt(ctx context.Context) (*Grant, error) {
	a.keys["wait"] = durationText(shorter(a.wait, longer(a.waitLeft(), time.Millisecond)))
	if !a.clock.IsZero() {
		a.keys["clock"] = instantText(a.clock.Add(now() - a.startedAt))
	}
	ask, err := newRequest(acquirePath, a.keys, newIdempotencyKey())
	if err != nil {
		return nil, err
	}
	grant, err := a.poll(ctx, ask)
	if err == nil {
		err = a.freshen(ctx, grant, ask)
	}
	if err == nil {
		if a.locks.keeper.keep(grant) {
			return grant, nil
		}
		err = errClosed
	}
	// The cluster remembers these refusals under the key, so no stray copy of the request can be granted after one.
	isFinal := hasCode(err, "busy", "timeout", "superseded", "deadlock")
	isOnlyCopyRefused := ask.copies.Load() == 1 && !hasCode(err, "", "unavailable")
	if grant != nil || (ask.copies.Load() > 0 && !isFinal && !isOnlyCopyRefused) {
		done := a.locks.persist(&request{path: acquirePath + "/cancel", body: ask.body, key: ask.key})
		// If the cluster answers soon, the caller then finds nothing held.
		if !hasCode(err, "unavailable") {
			sleep(done, grace)
		}
	}
	return nil, err
}

func (a *acquisition) poll(ctx context.Context, ask *request) (*Grant, error) {
	if a.wait > 0 {
		ask.poll = firstPoll
	}
	for onQueued := a.onQueued; ; onQueued = nil {
		// Until it has queued, an acquire is a call like any other. From then on it rides out an outage.
		limit := unavailableAfter
		if a.hasQueued {
			limit = longer(a.waitLeft(), 0) + grace
		}
		answer, err := a.locks.cluster.send(ctx, ask, limit)
		var said acquireReply
		if err == nil {
			err = answer.decode(&said)
		}
		if err != nil {
			return nil, err
		}
		if said.Queued == nil {
			return newGrant(a.locks, said, answer, a.renewalTTL), nil
		}
		a.hasQueued, ask.poll = true, longestPoll
		if onQueued != nil {
			onQueued(said.Queued.ID)
		}
		// A grant's time counts from the start of the poll that brings it, so a poll is short against the TTL.
		if a.renewalTTL > 0 {
			ask.poll = shorter(longer(a.renewalTTL/4, firstPoll), longestPoll)
		}
	}
}

// freshen asks how much of a grant's time is really left, if much may have gone by while its reply was awaited.
func (a *acquisition) freshen(ctx context.Context, grant *Grant, ask *request) error {
	if grant.deadline.remaining() >= longer(a.renewalTTL, grant.deadline.length)/2 {
		return nil
	}
	if a.renewalTTL > 0 {
		ask = renewalsRequest([]*Grant{grant})
	}
	answer, err := a.locks.cluster.send(ctx, ask, unavailableAfter)
	var said struct {
		renewal
		Renewals []renewal `json:"renewals"`
	}
	if err == nil {
		err = answer.decode(&said)
	}
	if err != nil {
		return err
	}
	grant.mutex.Lock()
	grant.takeRenewal(append(said.Renewals, said.renewal)[0], answer.sent)
	grant.askedAt = answer.sent
	grant.mutex.Unlock()
	if grant.Remaining() == 0 {
		return &Error{Code: "lost", Reason: "token_ended", Message: "The grant ended before it could be used."}
	}
	return nil
}
