// Package cleat is the client of Cleat, a highly available lock service.
//
// It renews its grants by itself, ends a grant's context before the cluster could give the lock to anyone else, moves
// on from a node that fails, and repeats calls so that each takes effect once.
package cleat

import (
	"context"
	"sync"
	"time"
)

const (
	// closing is how long Close waits for its releases to be acknowledged.
	closing        = 5 * time.Second
	closingWorkers = 8
)

// Locks is a client. Share one in a process: two goroutines that use it still exclude each other.
type Locks struct {
	settings *settings
	cluster  *cluster
	keeper   *keeper
	// open ends when Close begins, and errands when it returns.
	open, errands          context.Context
	stopCalls, stopErrands context.CancelFunc

	pending *sync.Cond
	tasks   int // acquires, releases and cancels that Close waits for
}

// Connect checks the configuration and returns at once. The first call finds a node.
func Connect(config Config) (*Locks, error) {
	s, err := readConfig(config)
	if err != nil {
		return nil, err
	}
	l := &Locks{settings: s, cluster: newCluster(s), pending: sync.NewCond(&sync.Mutex{})}
	l.keeper = &keeper{cluster: l.cluster, wake: make(chan struct{}, 1), grants: map[*Grant]bool{}}
	l.open, l.stopCalls = context.WithCancel(context.Background())
	l.errands, l.stopErrands = context.WithCancel(context.Background())
	go l.keeper.run(l.open)
	return l, nil
}

// Acquire takes a lock. By default it waits until ctx ends, and a failure leaves nothing held.
// The grant does not end with ctx: release it.
func (l *Locks) Acquire(ctx context.Context, name string, options ...Option) (grant *Grant, err error) {
	a, err := newAcquisition(l, name, options)
	if err != nil {
		return nil, err
	}
	l.count(1)
	defer l.count(-1)
	err = l.whileOpen(ctx, func(ctx context.Context) error {
		grant, err = a.run(ctx)
		return err
	})
	return grant, err
}

// TryAcquire is Acquire that fails with ErrBusy where it would have to wait.
func (l *Locks) TryAcquire(ctx context.Context, name string, options ...Option) (*Grant, error) {
	return l.Acquire(ctx, name, append([]Option{Wait(0)}, options...)...)
}

// WithLock runs work under the lock, with a context that also ends if the lock is lost. It releases with the result OK,
// or Failed after an error, a panic or a loss. It returns an error that is ErrLost after a loss, and else that of work.
func (l *Locks) WithLock(ctx context.Context, name string, work func(context.Context, *Grant) error, options ...Option) (err error) {
	if a, _ := newAcquisition(l, name, options); a.keys["as"] != nil {
		return newError("invalid", "A grant with As outlives its caller, so only Acquire takes it.")
	}
	grant, err := l.Acquire(ctx, name, options...)
	if err != nil {
		return err
	}
	result := Failed
	defer func() {
		// The work is done and was protected, so a release that fails is no failure of it: the client goes on trying.
		// The error's text is never sent, since it may hold secrets.
		_ = grant.Finish(ctx, result, "")
		if loss := grant.Err(); loss != nil {
			err = lostDuring{loss, err}
		}
	}()
	if err = work(grant.endingWithGrant(ctx), grant); err == nil && grant.Err() == nil {
		result = OK
	}
	return err
}

// Close ends the waits and the watches, and releases the grants that the client renews.
// It fails with ErrUnavailable if the cluster has not acknowledged all of that within 5 s.
func (l *Locks) Close() error {
	l.stopCalls()
	l.keeper.close()
	grants := l.keeper.all()
	releases := make(chan *Grant, len(grants))
	for _, g := range grants {
		if g.renewalTTL > 0 {
			g.mutex.Lock()
			g.lose("It was released when its client closed.")
			g.isReleased = true
			g.mutex.Unlock()
			releases <- g
		}
	}
	close(releases)
	for i := 0; i < closingWorkers; i++ {
		l.inBackground(func() {
			for g := range releases {
				g.release("", "", 0, make(chan error, 1))
			}
		})
	}
	timer := time.AfterFunc(closing, func() {
		l.stopErrands()
		l.count(0)
	})
	l.pending.L.Lock()
	for l.tasks > 0 && l.errands.Err() == nil {
		l.pending.Wait()
	}
	l.pending.L.Unlock()
	defer l.cluster.transport.CloseIdleConnections()
	defer l.stopErrands()
	if !timer.Stop() {
		return newError("unavailable", "The cluster has not acknowledged every release. Those grants will expire.")
	}
	return nil
}

// whileOpen runs a call with a context that also ends when the client closes.
func (l *Locks) whileOpen(ctx context.Context, call func(context.Context) error) error {
	if l.open.Err() != nil {
		return errClosed
	}
	both, cancel := context.WithCancel(ctx)
	defer cancel()
	go func() {
		select {
		case <-l.open.Done():
			cancel()
		case <-both.Done():
		}
	}()
	err := call(both)
	if err == context.Canceled && ctx.Err() == nil && l.open.Err() != nil {
		return errClosed
	}
	return err
}

// persist sends a request for as long as the client is open, and the next if it is refused. The context ends after.
func (l *Locks) persist(requests ...*request) context.Context {
	done, finish := context.WithCancel(context.Background())
	l.inBackground(func() {
		defer finish()
		for _, r := range requests {
			if _, err := l.cluster.send(l.errands, r, Forever); err == nil {
				return
			}
		}
	})
	return done
}

func (l *Locks) inBackground(task func()) {
	l.count(1)
	go func() {
		defer l.count(-1)
		task()
	}()
}

func (l *Locks) count(change int) {
	l.pending.L.Lock()
	defer l.pending.L.Unlock()
	l.tasks += change
	l.pending.Broadcast()
}
