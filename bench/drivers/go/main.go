// Cycles with the Go client. Usage: driver ENDPOINTS WORKERS LOCKS CLIENTS WARMUP_S MEASURE_S
package main

import (
	"context"
	"fmt"
	"os"
	"sort"
	"strconv"
	"strings"
	"time"

	"cleat"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// cycle returns the milliseconds of each cycle that ends between start and end.
func cycle(client *cleat.Locks, name string, start, end time.Time) (latencies []float64) {
	for began := time.Now(); began.Before(end); began = time.Now() {
		if err := must(client.Acquire(context.Background(), name)).Release(context.Background()); err != nil {
			panic(err)
		}
		if now := time.Now(); now.After(start) && now.Before(end) {
			latencies = append(latencies, now.Sub(began).Seconds()*1000)
		}
	}
	return latencies
}

func main() {
	number := func(at int) int { return must(strconv.Atoi(os.Args[at])) }
	workers, locks, seconds := number(2), number(3), number(6)
	clients := make([]*cleat.Locks, number(4))
	for at := range clients {
		clients[at] = must(cleat.Connect(cleat.Config{Endpoints: strings.Split(os.Args[1], ",")}))
	}
	start := time.Now().Add(time.Duration(number(5)) * time.Second)
	end := start.Add(time.Duration(seconds) * time.Second)
	results := make(chan []float64)
	for worker := 0; worker < workers; worker++ {
		client, name := clients[worker%len(clients)], fmt.Sprintf("bench/%d/%d", os.Getpid(), worker%locks)
		go func() { results <- cycle(client, name, start, end) }()
	}
	var latencies []float64
	for worker := 0; worker < workers; worker++ {
		latencies = append(latencies, <-results...)
	}
	sort.Float64s(latencies)
	n := len(latencies)
	fmt.Printf(`{"cyclesPerSecond":%d,"p50Ms":%.2f,"p99Ms":%.2f,"maxMs":%.0f}`+"\n",
		n/seconds, latencies[n/2], latencies[n*99/100], latencies[n-1])
}
