package cleat

import "context"

// Election is a lock: its holder leads, its queue is the line of succession, and the grant's note is the value.
type Election struct {
	locks *Locks
	name  string
}

// Leader is the winner of an election.
type Leader struct {
	Value string
	Owner string
	Fence int64
}

// Election gives the election on the lock of this name.
func (l *Locks) Election(name string) *Election { return &Election{l, name} }

// Campaign returns once this caller leads, which it does until the grant's context ends. To resign, release the grant.
func (e *Election) Campaign(ctx context.Context, value string, options ...Option) (*Grant, error) {
	return e.locks.Acquire(ctx, e.name, append([]Option{Note(value)}, options...)...)
}

// Leader is nil while nobody leads.
func (e *Election) Leader(ctx context.Context) (*Leader, error) {
	var lock Lock
	err := e.locks.Call(ctx, "show", map[string]any{"name": e.name, "limit": 1}, &lock)
	if err != nil && !hasCode(err, "not_found") {
		return nil, err
	}
	for _, holder := range lock.Holders {
		return &Leader{holder.Note, holder.Owner, holder.Fence}, nil
	}
	return nil, nil
}

// Observe calls handle with the leader now and after each change, or with nil while there is none. It returns as Watch does.
func (e *Election) Observe(ctx context.Context, handle func(*Leader) error) error {
	lastFence := int64(-1)
	return e.locks.Watch(ctx, Filter{Name: e.name}, func(event Event) error {
		if event.Type == "queued" || event.Type == "left" {
			return nil
		}
		leader, err := e.Leader(ctx)
		for hasCode(err, "unavailable") {
			leader, err = e.Leader(ctx)
		}
		fence := int64(0)
		if leader != nil {
			fence = leader.Fence
		}
		if err != nil || fence == lastFence {
			return err
		}
		lastFence = fence
		return handle(leader)
	})
}
