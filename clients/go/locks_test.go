package cleat_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"cleat"
)

var background = context.Background()

// open gives a client, and the name of a lock that is the test's own.
func open(t *testing.T) (*cleat.Locks, string) {
	locks := connect()
	t.Cleanup(func() { expect(t, locks.Close(), nil) })
	return locks, fmt.Sprint(t.Name(), time.Now().UnixNano())
}

func expect(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got %v, want %v", err, want)
	}
}

func expectHistory(t *testing.T, locks *cleat.Locks, name, want string) {
	t.Helper()
	history, err := locks.History(background, name)
	expect(t, err, nil)
	var got []string
	for _, past := range history {
		got = append(got, past.End+":"+string(past.Result))
	}
	if strings.Join(got, " ") != want {
		t.Fatalf("the history is %q, want %q", got, want)
	}
}

func TestAGrantOutlivesTheContextOfItsAcquireAndIsStillReleasedWithIt(t *testing.T) {
	locks, name := open(t)
	ctx, cancel := context.WithCancel(background)
	grant, err := locks.Acquire(ctx, name)
	expect(t, err, nil)
	cancel()
	derived, stop := context.WithCancel(grant.Context())
	defer stop()
	expect(t, derived.Err(), nil)
	expect(t, grant.Release(ctx), nil)
	expect(t, derived.Err(), context.Canceled)
	expect(t, grant.Err(), nil)
	expect(t, grant.Release(ctx), nil)
	expectHistory(t, locks, name, "released:")
	if strings.Contains(fmt.Sprintf("%v %+v", grant, grant), grant.Token) {
		t.Fatal("a grant that is logged shows its token")
	}
}

func TestAWaitEndsWithItsContextsErrorOrAsBusy(t *testing.T) {
	locks, name := open(t)
	_, err := locks.Acquire(background, name)
	expect(t, err, nil)
	ctx, cancel := context.WithTimeout(background, 100*time.Millisecond)
	defer cancel()
	_, err = locks.Acquire(ctx, name)
	expect(t, err, context.DeadlineExceeded)
	for _, wait := range []time.Duration{-time.Second, 0, 1, 10 * time.Millisecond} {
		_, err = locks.Acquire(background, name, cleat.Wait(wait))
		expect(t, fmt.Errorf("wrapped: %w", err), cleat.ErrBusy)
	}
	if lock, _ := locks.Show(background, name); lock.WaiterCount != 0 {
		t.Fatal("a waiter is left")
	}
}

func TestWithLockReleasesAfterAPanicAndReportsALossWithTheWorksError(t *testing.T) {
	locks, name := open(t)
	func() {
		defer func() { _ = recover() }()
		_ = locks.WithLock(background, name, func(context.Context, *cleat.Grant) error { panic("its own") })
	}()
	own := errors.New("its own")
	err := locks.WithLock(background, name, func(ctx context.Context, _ *cleat.Grant) error {
		expect(t, locks.Call(ctx, "release", map[string]any{"name": name, "force": true}, nil), nil)
		return own
	}, cleat.TTL(time.Hour))
	expect(t, err, cleat.ErrLost)
	expect(t, err, own)
	expectHistory(t, locks, name, "invalidated: released:failed")
}

func TestAReportThatIsRefusedDoesNotKeepTheLock(t *testing.T) {
	locks, name := open(t)
	for _, detail := range []string{"\xff", "fine"} {
		grant, err := locks.Acquire(background, name, cleat.TTL(time.Hour))
		expect(t, err, nil)
		expect(t, grant.Finish(background, "splendid", detail), cleat.ErrInvalid)
	}
	_, err := locks.Acquire(background, name, cleat.Wait(time.Minute))
	expect(t, err, nil)
}

func TestAReleaseByTokenTellsTheGrant(t *testing.T) {
	locks, name := open(t)
	named, err := locks.Acquire(background, name, cleat.As("web-1"))
	expect(t, err, nil)
	expect(t, locks.Call(background, "release", map[string]any{"name": name, "as": "web-1"}, nil), nil)
	expect(t, named.Context().Err(), context.Canceled)

	grant, err := locks.Acquire(background, name)
	expect(t, err, nil)
	keys := map[string]any{"name": name, "token": grant.Token, "keep_for": time.Hour}
	expect(t, locks.Call(background, "release", keys, nil), nil)
	expect(t, grant.Context().Err(), context.Canceled)
	expect(t, grant.Release(background), nil)
	_, err = locks.TryAcquire(background, name)
	expect(t, err, cleat.ErrBusy)
}

func TestGoroutinesOnOneClientExcludeEachOther(t *testing.T) {
	locks, name := open(t)
	inside := make(chan bool, 1)
	work := func(ctx context.Context, grant *cleat.Grant) error {
		select {
		case inside <- true:
			defer func() { <-inside }()
			return grant.SetContext(ctx, map[string]any{"last": grant.Fence})
		default:
			return errors.New("two hold it")
		}
	}
	var group sync.WaitGroup
	for i := 0; i < 30; i++ {
		group.Add(1)
		go func() {
			defer group.Done()
			if err := locks.WithLock(background, name, work); err != nil {
				t.Error(err)
			}
		}()
	}
	group.Wait()
}

func TestBadInputIsInvalidAndShowsNoSecret(t *testing.T) {
	for _, config := range []cleat.Config{
		{TTL: 10}, {Endpoints: []string{"a:99999"}}, {Endpoints: []string{" "}}, {ClusterID: "prod"},
		{Endpoints: []string{"https://me:s3cret@a:1"}},
		{Key: strings.Repeat("s3cret", 100)}, {Key: "go.mod"}, {CA: "go.mod"}, {Cert: "go.mod"},
		{Key: "-----BEGIN OPENSSH PRIVATE KEY-----\nAAAA\n-----END OPENSSH PRIVATE KEY-----"},
	} {
		_, err := cleat.Connect(config)
		if expect(t, err, cleat.ErrInvalid); strings.Contains(err.Error(), "s3cret") {
			t.Fatal(err)
		}
	}
	locks, name := open(t)
	for _, option := range []cleat.Option{cleat.TTL(30), cleat.Also("\xff"), cleat.Resources(0), cleat.Retry()} {
		_, err := locks.Acquire(background, name, option)
		expect(t, err, cleat.ErrInvalid)
	}
	expect(t, locks.WithLock(background, name, nil, cleat.As("me")), cleat.ErrInvalid)
	expect(t, locks.Call(background, "acquire", map[string]any{"name": name}, nil), cleat.ErrInvalid)
}
