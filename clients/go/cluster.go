package cleat

import (
	"context"
	"errors"
	"net/http"
	"strings"
	"sync"
	"time"
)

const (
	unavailableAfter = 9 * time.Second
	longestPatience  = 4 * time.Second
	// A poll at a node that has not answered yet is short, since it is the only way to learn that the node is frozen.
	firstPoll = 500 * time.Millisecond
)

// cluster gets a request to the cluster: it finds a node that answers, repeats the request, and paces the attempts.
type cluster struct {
	settings  *settings
	guard     *clusterGuard
	transport *http.Transport

	mutex     sync.Mutex
	turn      int // picks the endpoint, and goes up when that has failed
	failures  int // in a row
	nextTryAt time.Duration
	slowness  time.Duration
	// Endpoints are misconfigured only if all are wrong and none was ever right. This is nil once one has been.
	wrong map[string]bool
}

// nodeError is an attempt that came to nothing, so that one at another node may fare better.
type nodeError struct {
	why     string
	isWrong bool // what answers there is not Cleat, or is another cluster
}

func (e *nodeError) Error() string { return e.why }

func newCluster(s *settings) *cluster {
	c := &cluster{
		settings: s,
		guard:    &clusterGuard{settings: s, own: s.ClusterID},
		turn:     randomBelow(1000) * len(s.Endpoints),
		wrong:    map[string]bool{},
	}
	c.transport = c.newTransport()
	return c
}

// send repeats the request until a node carries it out or refuses it, or no node has answered for so long.
func (c *cluster) send(ctx context.Context, r *request, limit time.Duration) (*reply, error) {
	giveUpAt, why := now()+limit, "no node has answered"
	for c.waitForTurn(ctx, giveUpAt) {
		turn, patience := c.next()
		answer, err := c.attempt(ctx, r, turn, shorter(patience, longer(giveUpAt-now(), tick)))
		if failure := (*nodeError)(nil); !errors.As(err, &failure) {
			return answer, err
		}
		why, r.poll = err.Error(), shorter(r.poll, firstPoll)
	}
	if ctx.Err() != nil {
		return nil, ctx.Err()
	}
	endpoints := strings.Join(c.settings.Endpoints, ", ")
	err := newError("unavailable", "No majority of the cluster answered at %s (%s).", endpoints, why)
	if r.copies.Load() > 0 {
		err.Reason = "outcome_unknown"
	}
	return nil, err
}

// waitForTurn has all goroutines share one pace in an outage, so a busy process asks no more often than a quiet one.
func (c *cluster) waitForTurn(ctx context.Context, giveUpAt time.Duration) bool {
	for ctx.Err() == nil && now() < giveUpAt {
		pause := c.pause()
		c.mutex.Lock()
		left := c.nextTryAt - now()
		isOurs := pause == 0 || left <= 0
		if isOurs {
			c.nextTryAt = now() + pause
		}
		c.mutex.Unlock()
		if isOurs {
			return true
		}
		sleep(ctx, shorter(left, 100*time.Millisecond))
	}
	return false
}

// pause is how long to leave between attempts: nothing until every endpoint has failed, and then more each round.
func (c *cluster) pause() time.Duration {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if c.rounds() == 0 {
		return 0
	}
	return backoff(25*time.Millisecond, c.rounds()-1)
}

// rounds needs the mutex. A round is at least three attempts, since one endpoint may be a balancer.
func (c *cluster) rounds() int {
	if count := len(c.settings.Endpoints); count > 3 {
		return c.failures / count
	}
	return c.failures / 3
}

// next says which node to try, and how long it gets to answer. That follows the time that answers take, and doubles
// when one does not come.
func (c *cluster) next() (turn int, patience time.Duration) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	least := shorter(longer(c.settings.TTL/8, 400*time.Millisecond), time.Second)
	return c.turn, shorter(longer(least, 2*c.slowness), longestPatience)
}

// attempt tries the node of this turn, at once.
func (c *cluster) attempt(ctx context.Context, r *request, turn int, patience time.Duration) (answer *reply, err error) {
	if c.guard.id() == "" {
		_, err = c.exchange(ctx, &request{path: "/v1/status"}, turn, patience)
	}
	if err == nil {
		answer, err = c.exchange(ctx, r, turn, patience)
	}
	var failure *nodeError
	switch {
	case !errors.As(err, &failure):
		return answer, err
	case ctx.Err() != nil:
		return nil, ctx.Err()
	}
	c.moveOn(turn)
	failure.why = c.endpointOf(turn) + ": " + failure.why
	if failure.isWrong && c.areAllWrong(c.endpointOf(turn)) {
		return nil, newError("invalid", "No endpoint leads to the cluster. %s", failure.why)
	}
	return nil, failure
}

func (c *cluster) endpointOf(turn int) string {
	return c.settings.Endpoints[turn%len(c.settings.Endpoints)]
}

// moveOn leaves the node of this turn, unless another goroutine has done so already.
func (c *cluster) moveOn(turn int) {
	c.mutex.Lock()
	isFirst := turn == c.turn
	if isFirst {
		c.turn++
		c.failures++
	}
	c.mutex.Unlock()
	if isFirst {
		c.transport.CloseIdleConnections()
	}
}

func (c *cluster) areAllWrong(endpoint string) bool {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if c.wrong == nil {
		return false
	}
	c.wrong[endpoint] = true
	if len(c.wrong) < len(c.settings.Endpoints) {
		return false
	}
	c.wrong = map[string]bool{}
	return true
}

func (c *cluster) noteSilence(turn int, patience time.Duration) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if turn == c.turn {
		c.slowness = longer(c.slowness, shorter(patience, longestPatience))
	}
}

func (c *cluster) noteAnswer(r *request, sent moment, isServing bool) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	c.wrong = nil
	if isServing {
		c.failures = 0
		c.slowness = shorter(longer(now()-sent.steady-r.poll, c.slowness*4/5), longestPatience)
	}
}
