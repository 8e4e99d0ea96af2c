package cleat

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"net/url"
	"strconv"
	"time"
)

const (
	// A node that hears a leader gives a sign of life every second.
	longestSilence = 2500 * time.Millisecond
	beyondAllSeqs  = 1<<53 - 1
)

// Filter says which events to watch. The zero value is all, from now on.
type Filter struct {
	Name   string // only this lock
	Prefix string // only names that start with this
	After  *int64 // resume after the event with this Seq
}

// Watch calls handle with each event, from one of the type "ready" on. Once it has begun it rides out any outage, and
// resumes where it was. It returns when ctx ends, the client closes, or handle returns an error.
func (l *Locks) Watch(ctx context.Context, filter Filter, handle func(Event) error) error {
	if !isUTF8([]string{filter.Name, filter.Prefix}) {
		return newError("invalid", "Names and other text must be valid UTF-8.")
	}
	w := watch{Filter: filter, cluster: l.cluster, handle: handle, clusterID: l.cluster.guard.id()}
	return l.whileOpen(ctx, w.run)
}

type watch struct {
	Filter
	cluster   *cluster
	handle    func(Event) error
	clusterID string
	hasBegun  bool
	failures  int
}

func (w *watch) run(ctx context.Context) error {
	for giveUpAt := now() + unavailableAfter; ; w.failures++ {
		if w.hasBegun {
			giveUpAt = now() + Forever
		}
		answer, err := w.cluster.send(ctx, &request{path: w.path(), isStream: true}, giveUpAt-now())
		if err == nil {
			err = w.follow(ctx, answer)
		} else if w.hasBegun && hasCode(err, "limit") {
			err = nil
		}
		if err != nil {
			return err
		}
		sleep(ctx, backoff(50*time.Millisecond, w.failures))
	}
}

func (w *watch) path() string {
	query := url.Values{}
	for key, value := range map[string]string{"name": w.Name, "prefix": w.Prefix} {
		if value != "" {
			query.Set(key, value)
		}
	}
	if w.After != nil {
		query.Set("after", strconv.FormatInt(*w.After, 10))
	}
	return "/v1/events?" + query.Encode()
}

// follow reads one stream. It returns nil if another is to be opened.
func (w *watch) follow(ctx context.Context, answer *reply) error {
	defer answer.hangUp()
	hasMoved := w.clusterID != "" && w.clusterID != answer.clusterID
	w.clusterID = answer.clusterID
	if hasMoved && w.After != nil {
		// Event numbers mean nothing in another cluster. One beyond its newest makes it report a gap.
		beyond := int64(beyondAllSeqs)
		w.After = &beyond
		return nil
	}
	for lines := bufio.NewReader(answer.stream); ; {
		silence := time.AfterFunc(longestSilence, answer.hangUp)
		line, err := lines.ReadBytes('\n')
		silence.Stop()
		if ctx.Err() != nil {
			return ctx.Err()
		}
		if err != nil {
			w.cluster.moveOn(answer.turn)
			return nil
		}
		if data := bytes.TrimPrefix(line, []byte("data:")); len(data) < len(line) {
			if err := w.take(data); err != nil {
				return err
			}
		}
	}
}

func (w *watch) take(data []byte) error {
	var event Event
	var problem Error
	if json.Unmarshal(data, &problem) == nil && problem.Code != "" {
		if hasCode(&problem, "denied", "invalid") {
			return &problem
		}
		return nil
	}
	if err := (&reply{body: data}).decode(&event); err != nil {
		return err
	}
	isNews := event.Type != "ready" || !w.hasBegun
	w.After, w.hasBegun, w.failures = &event.Seq, true, 0
	if isNews {
		return w.handle(event)
	}
	return nil
}
