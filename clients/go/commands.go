package cleat

import (
	"context"
	"regexp"
	"time"
)

var commandPattern = regexp.MustCompile(`^[a-z_]+$`)

// Create makes a lock, or a semaphore of several resources, that stays until it is deleted.
// It is false if the lock exists, which is then left as it is.
func (l *Locks) Create(ctx context.Context, name string, resources int) (bool, error) {
	var said struct{ Created bool }
	keys := map[string]any{"name": name, "resources": resources, "acquired": false, "if_missing": true}
	err := l.Call(ctx, "create", keys, &said)
	return said.Created, err
}

// Check says whether the grant with this fence is live.
func (l *Locks) Check(ctx context.Context, name string, fence int64) (bool, error) {
	var said struct{ Live bool }
	err := l.Call(ctx, "check", map[string]any{"name": name, "fence": fence}, &said)
	return said.Live, err
}

// Show gives a lock's holders, waiters and context. It fails with ErrNotFound for a lock that does not exist.
func (l *Locks) Show(ctx context.Context, name string) (lock *Lock, err error) {
	err = l.Call(ctx, "show", map[string]any{"name": name}, &lock)
	return lock, err
}

// Context gives a lock's variables. A holder sets them with Grant.SetContext.
func (l *Locks) Context(ctx context.Context, name string) (map[string]any, error) {
	var said struct{ Context map[string]any }
	err := l.Call(ctx, "context", map[string]any{"name": name}, &said)
	return said.Context, err
}

// History gives a lock's past grants, newest first.
func (l *Locks) History(ctx context.Context, name string) ([]PastGrant, error) {
	var grants []PastGrant
	for keys := (map[string]any{"name": name}); ; {
		var page struct {
			History []PastGrant
			Next    *int64
		}
		if err := l.Call(ctx, "history", keys, &page); err != nil {
			return nil, err
		}
		if grants, keys["after"] = append(grants, page.History...), page.Next; page.Next == nil {
			return grants, nil
		}
	}
}

// Call runs any other command, with the keys of REST, so that it takes effect once.
// The reply's JSON is decoded into reply, unless that is nil.
func (l *Locks) Call(ctx context.Context, command string, keys map[string]any, reply any) error {
	if command == "acquire" || keys["wait"] != nil || !commandPattern.MatchString(command) {
		return newError("invalid", "Call takes a command such as ls or release, that does not wait. To take a lock, use Acquire.")
	}
	if command == "release" || command == "delete" {
		l.noteRelease(keys)
	}
	written := map[string]any{}
	for key, value := range keys {
		// JSON would write nanoseconds, which a node reads as seconds.
		if d, ok := value.(time.Duration); ok {
			value = durationText(d)
		}
		written[key] = value
	}
	_, err := l.call(ctx, command, written, reply)
	return err
}

// noteRelease keeps a grant of this client from going on saying that it is held.
func (l *Locks) noteRelease(keys map[string]any) {
	for _, g := range l.keeper.all() {
		for _, own := range g.Names {
			if keys["name"] == own && (keys["token"] == g.Token || (g.As != "" && keys["as"] == g.As)) {
				g.beginRelease()
			}
		}
	}
}

// call sends every command with a key, which makes a write take effect once. The cluster keeps none for a read.
func (l *Locks) call(ctx context.Context, command string, keys map[string]any, into any) (answer *reply, err error) {
	r, err := newRequest("/v1/commands/"+command, keys, newIdempotencyKey())
	if err != nil {
		return nil, err
	}
	err = l.whileOpen(ctx, func(ctx context.Context) error {
		answer, err = l.cluster.send(ctx, r, unavailableAfter)
		return err
	})
	if err == nil && into != nil {
		err = answer.decode(into)
	}
	return answer, err
}
