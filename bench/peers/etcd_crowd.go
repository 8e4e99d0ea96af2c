// One process of a crowd of etcd clients, each with its own connections, a session of 10 s and a lock.
// Usage: etcd_crowd ENDPOINTS COUNT
// It prints a line once all hold, and answers each line of its input with how many have lost their session.
package main

import (
	"bufio"
	"context"
	"fmt"
	"os"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"

	"go.etcd.io/etcd/clientv3"
	"go.etcd.io/etcd/clientv3/concurrency"
)

func must(err error) {
	if err != nil {
		panic(err)
	}
}

func hold(client *clientv3.Client, name string) (*concurrency.Session, error) {
	session, err := concurrency.NewSession(client, concurrency.WithTTL(10))
	if err != nil {
		return nil, err
	}
	if err = concurrency.NewMutex(session, name).Lock(context.Background()); err != nil {
		session.Close()
	}
	return session, err
}

func main() {
	count, err := strconv.Atoi(os.Args[2])
	must(err)
	var lost int64
	var group sync.WaitGroup
	atOnce := make(chan bool, 4)
	for i := 0; i < count; i++ {
		name := fmt.Sprintf("/crowd/%d/%d", os.Getpid(), i)
		atOnce <- true
		group.Add(1)
		go func() {
			client, err := clientv3.New(clientv3.Config{Endpoints: strings.Split(os.Args[1], ",")})
			must(err)
			session, err := hold(client, name)
			// A request can time out while the crowd gathers, which is not what is measured.
			for retries := 0; err != nil && retries < 5; retries++ {
				session, err = hold(client, name)
			}
			must(err)
			<-atOnce
			group.Done()
			<-session.Done()
			atomic.AddInt64(&lost, 1)
		}()
	}
	group.Wait()
	fmt.Println(0)
	for input := bufio.NewScanner(os.Stdin); input.Scan(); {
		fmt.Println(atomic.LoadInt64(&lost))
	}
}
