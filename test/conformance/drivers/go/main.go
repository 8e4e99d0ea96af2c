// Drives the Go client. support/driver.js describes the protocol.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"os"
	"sync"
	"time"

	"cleat"
)

type object = map[string]any

type request struct {
	ID, Call, Client, Resources                     int
	Op, Name, Prefix, Token, Value, Ending, Command string
	CA, Cert, Key, Detail                           string
	ClusterID                                       string `json:"cluster_id"`
	CertKey                                         string `json:"cert_key"`
	Result                                          cleat.Result
	Names, Endpoints                                []string
	TTL                                             time.Duration
	Fence                                           int64
	After                                           *int64
	Keys, Values                                    object
}

var (
	clients, grants, calls sync.Map
	printing               sync.Mutex
)

func say(message object) error {
	printing.Lock()
	defer printing.Unlock()
	return json.NewEncoder(os.Stdout).Encode(message)
}

func toOptions(keys object) (options []cleat.Option) {
	for key, value := range keys {
		text, _ := value.(string)
		number, _ := value.(float64)
		duration := time.Duration(number) * time.Millisecond
		if text == "forever" {
			duration = cleat.Forever
		}
		var claim cleat.Claim
		var tokens []string
		raw, _ := json.Marshal(value)
		_, _ = json.Unmarshal(raw, &claim), json.Unmarshal(raw, &tokens)
		options = append(options, map[string]cleat.Option{
			"wait": cleat.Wait(duration), "ttl": cleat.TTL(duration), "until": cleat.Until(time.UnixMilli(int64(number))),
			"mode": cleat.Shared(), "resources": cleat.Resources(int(number)), "owner": cleat.Owner(text),
			"note": cleat.Note(text), "holding": cleat.Holding(tokens...), "must_exist": cleat.MustExist(),
			"claim": cleat.WithClaim(claim), "steal": cleat.Steal(), "steal_below": cleat.StealBelow(int64(number)),
			"priority": cleat.Priority(int64(number)), "supersede": cleat.Supersede(), "retry": cleat.Retry(),
			"serial": cleat.Serial(int64(number)), "as": cleat.As(text), "clock": cleat.Clock(time.UnixMilli(int64(number))),
		}[key])
		if key == "ttl" {
			options = append(options, cleat.Detached())
		}
	}
	return options
}

func describe(g *cleat.Grant, err error) (any, error) {
	if err != nil {
		return nil, err
	}
	grants.Store(g.Token, g)
	return object{
		"id": g.ID, "fence": g.Fence, "token": g.Token, "names": g.Names, "owner": g.Owner, "note": g.Note,
		"slots": g.Slots(), "priority": g.Priority, "serial": g.Serial, "as": g.As, "previous": g.Previous,
	}, nil
}

func describeLeader(leader *cleat.Leader) any {
	if leader == nil {
		return nil
	}
	return object{"value": leader.Value, "owner": leader.Owner, "fence": leader.Fence}
}

func perform(ctx context.Context, r request) (value any, err error) {
	client, _ := clients.Load(r.Client)
	held, _ := grants.Load(r.Token)
	locks, _ := client.(*cleat.Locks)
	grant, _ := held.(*cleat.Grant)
	tell := func(item any) error { return say(object{"id": r.ID, "item": item}) }
	switch r.Op {
	case "connect":
		locks, err = cleat.Connect(cleat.Config{
			Endpoints: r.Endpoints, TTL: r.TTL * time.Millisecond, ClusterID: r.ClusterID,
			CA: r.CA, Cert: r.Cert, CertKey: r.CertKey, Key: r.Key,
		})
		clients.Store(r.Client, locks)
	case "close":
		_ = locks.Close()
	case "cancel":
		if cancel, ok := calls.Load(r.Call); ok {
			cancel.(context.CancelFunc)()
		}
	case "acquire":
		options := append(toOptions(r.Keys), cleat.Also(r.Names[1:]...), cleat.OnQueued(func(id int64) { _ = tell(id) }))
		return describe(locks.Acquire(ctx, r.Names[0], options...))
	case "block":
		err = locks.WithLock(ctx, r.Name, func(ctx context.Context, grant *cleat.Grant) error {
			described, _ := describe(grant, nil)
			_ = tell(described)
			if r.Ending == "lost" {
				<-ctx.Done()
			}
			return map[string]error{"failed": &cleat.Error{Code: "own", Message: "a secret"}, "lost": ctx.Err()}[r.Ending]
		})
	case "release":
		// Only here does the release of a lost grant say so.
		if err = grant.Finish(ctx, r.Result, r.Detail); errors.Is(err, cleat.ErrLost) {
			err = nil
		}
	case "renew":
		err = grant.Renew(ctx, r.TTL*time.Millisecond)
	case "downgrade":
		err = grant.Downgrade(ctx)
	case "state":
		isLost := grant.Context().Err() != nil && grant.Err() != nil
		value = object{"lost": isLost, "remaining": grant.Remaining().Milliseconds(), "slots": grant.Slots()}
	case "lost":
		if <-grant.Context().Done(); grant.Err() == nil {
			<-ctx.Done()
		}
	case "set_context":
		err = grant.SetContext(ctx, r.Values)
	case "context":
		return locks.Context(ctx, r.Name)
	case "create":
		return locks.Create(ctx, r.Name, r.Resources)
	case "check":
		return locks.Check(ctx, r.Name, r.Fence)
	case "show":
		return locks.Show(ctx, r.Name)
	case "history":
		return locks.History(ctx, r.Name)
	case "campaign":
		return describe(locks.Election(r.Name).Campaign(ctx, r.Value))
	case "leader":
		leader, err := locks.Election(r.Name).Leader(ctx)
		return describeLeader(leader), err
	case "observe":
		err = locks.Election(r.Name).Observe(ctx, func(leader *cleat.Leader) error { return tell(describeLeader(leader)) })
	case "watch":
		filter := cleat.Filter{Name: r.Name, Prefix: r.Prefix, After: r.After}
		err = locks.Watch(ctx, filter, func(event cleat.Event) error { return tell(event) })
	case "call":
		err = locks.Call(ctx, r.Command, r.Keys, &value)
	default:
		panic("no such operation: " + r.Op)
	}
	return value, err
}

func main() {
	for input := json.NewDecoder(os.Stdin); ; {
		var r request
		if input.Decode(&r) != nil {
			return
		}
		ctx, cancel := context.WithCancel(context.Background())
		calls.Store(r.ID, cancel)
		go func() {
			defer calls.Delete(r.ID)
			value, err := perform(ctx, r)
			failure := &cleat.Error{Code: "bug"}
			if errors.Is(err, context.Canceled) {
				failure.Code = "cancelled"
			}
			if errors.As(err, &failure); err == nil {
				_ = say(object{"id": r.ID, "value": value})
				return
			}
			said := object{"code": failure.Code, "reason": failure.Reason, "message": err.Error(), "holders": failure.Holders}
			_ = say(object{"id": r.ID, "error": said})
		}()
	}
}
