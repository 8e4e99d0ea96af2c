package cleat_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"time"

	"cleat"
)

func connect() *cleat.Locks {
	locks, err := cleat.Connect(cleat.Config{}) // at CLEAT_ENDPOINTS
	if err != nil {
		log.Fatal(err)
	}
	return locks
}

func ExampleLocks_Acquire() {
	ctx, locks := context.Background(), connect()
	defer locks.Close()

	grant, err := locks.Acquire(ctx, "invoices", cleat.Wait(30*time.Second), cleat.Owner("billing"))
	if err != nil {
		log.Fatal(err)
	}
	defer grant.Release(ctx)

	_, err = locks.TryAcquire(grant.Context(), "invoices")
	var busy *cleat.Error
	if errors.Is(err, cleat.ErrBusy) && errors.As(err, &busy) {
		fmt.Println("held by", busy.Holders[0].Owner)
	}
	// Output: held by billing
}

func ExampleLocks_WithLock() {
	ctx, locks := context.Background(), connect()
	defer locks.Close()

	deploy := func(ctx context.Context, grant *cleat.Grant) error {
		if grant.Previous != nil && grant.Previous.Result != cleat.OK {
			fmt.Println("the last deploy may be half done")
		}
		return errors.New("the smoke test failed")
	}
	fmt.Println(locks.WithLock(ctx, "deploy", deploy))
	fmt.Println(locks.WithLock(ctx, "deploy", deploy))
	// Output:
	// the smoke test failed
	// the last deploy may be half done
	// the smoke test failed
}

func ExampleResources() {
	ctx, locks := context.Background(), connect()
	defer locks.Close()

	if _, err := locks.Create(ctx, "gpu", 4); err != nil {
		log.Fatal(err)
	}
	for _, count := range []int{1, 3} {
		grant, err := locks.Acquire(ctx, "gpu", cleat.Resources(count))
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println(grant.Slots())
	}
	// Output:
	// [0]
	// [1 2 3]
}

func ExampleElection() {
	ctx, locks := context.Background(), connect()
	defer locks.Close()

	election := locks.Election("scheduler")
	grant, err := election.Campaign(ctx, "10.0.0.7:8080")
	if err != nil {
		log.Fatal(err)
	}
	defer grant.Release(ctx)

	if leader, err := election.Leader(ctx); err == nil {
		fmt.Println(leader.Value, leader.Fence == grant.Fence)
	}
	// Output: 10.0.0.7:8080 true
}

func ExampleLocks_Watch() {
	ctx, locks := context.Background(), connect()
	defer locks.Close()

	enough := errors.New("enough")
	err := locks.Watch(ctx, cleat.Filter{Prefix: "jobs/"}, func(event cleat.Event) error {
		fmt.Println(event.Type)
		switch event.Type {
		case "ready":
			return locks.WithLock(ctx, "jobs/report", func(context.Context, *cleat.Grant) error { return nil })
		case "released":
			return enough
		}
		return nil
	})
	fmt.Println(err)
	// Output:
	// ready
	// acquired
	// released
	// enough
}
