package cleat

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptrace"
	"sort"
	"sync/atomic"
	"time"
	"unicode/utf8"
)

type request struct {
	path     string
	body     []byte
	key      string
	poll     time.Duration // how long a node may hold it before it answers that the acquire is still queued
	isStream bool
	copies   atomic.Int64 // how often it may have reached a node
}

type reply struct {
	body      []byte
	stream    io.Reader
	hangUp    func() // ends the stream
	sent      moment
	clusterID string
	turn      int
}

func newRequest(path string, keys map[string]any, key string) (*request, error) {
	// JSON would replace the bad bytes, and so give two different names the same lock.
	if !isUTF8(keys) {
		return nil, newError("invalid", "Names and other text must be valid UTF-8.")
	}
	body, err := json.Marshal(keys)
	if err != nil {
		return nil, newError("invalid", "The request cannot be written as JSON: %v.", err)
	}
	return &request{path: path, body: body, key: key}, nil
}

func isUTF8(value any) bool {
	isValid := true
	switch value := value.(type) {
	case string:
		return utf8.ValidString(value)
	case Claim:
		return isUTF8(value.Scope) && isUTF8(value.Holder)
	case []string:
		for _, item := range value {
			isValid = isValid && isUTF8(item)
		}
	case map[string]any:
		for key, item := range value {
			isValid = isValid && isUTF8(key) && isUTF8(item)
		}
	}
	return isValid
}

func (r *reply) decode(into any) error {
	if err := json.Unmarshal(r.body, into); err != nil {
		return fmt.Errorf("cleat: cannot read the reply: %w", err)
	}
	return nil
}

// newTransport uses no proxy, since a policy goes by the caller's address. It speaks only HTTP/1.1, where giving up on
// a request also gives up on its connection.
func (c *cluster) newTransport() *http.Transport {
	transport := &http.Transport{
		DialContext:         c.dial,
		TLSHandshakeTimeout: longestPatience,
		TLSNextProto:        map[string]func(string, *tls.Conn) http.RoundTripper{},
		DisableCompression:  true,
		MaxIdleConnsPerHost: 256,
		// Nodes close an idle connection after 75 s, and balancers often sooner.
		IdleConnTimeout: 20 * time.Second,
	}
	if c.settings.TLS != nil {
		transport.TLSClientConfig = c.settings.TLS.Clone()
		transport.TLSClientConfig.NextProtos = nil
	}
	return transport
}

// dial begins with another of a name's addresses in each round, so that a frozen one is passed over.
func (c *cluster) dial(ctx context.Context, network, endpoint string) (connection net.Conn, err error) {
	host, port, _ := net.SplitHostPort(endpoint)
	addresses, err := net.DefaultResolver.LookupHost(ctx, host)
	sort.Strings(addresses)
	c.mutex.Lock()
	rotation := c.turn / len(c.settings.Endpoints)
	c.mutex.Unlock()
	dialer := net.Dialer{Timeout: longestPatience}
	for i := 0; i < len(addresses) && connection == nil; i++ {
		connection, err = dialer.DialContext(ctx, network, net.JoinHostPort(addresses[(rotation+i)%len(addresses)], port))
	}
	return connection, err
}

// exchange sends one copy of the request to one node.
func (c *cluster) exchange(ctx context.Context, r *request, turn int, patience time.Duration) (*reply, error) {
	ctx, hangUp := context.WithCancel(ctx)
	answer := &reply{hangUp: hangUp, sent: thisMoment(), turn: turn}
	timer := time.AfterFunc(patience+r.poll, hangUp)
	err := c.receive(ctx, r, answer)
	if failure := (*nodeError)(nil); !timer.Stop() && errors.As(err, &failure) {
		failure.why = "no answer in time"
		c.noteSilence(turn, patience)
	}
	if err != nil || !r.isStream {
		hangUp()
	}
	return answer, err
}

func (c *cluster) receive(ctx context.Context, r *request, answer *reply) error {
	askedFor, endpoint := c.guard.id(), c.endpointOf(answer.turn)
	outgoing, err := c.toHTTP(ctx, r, endpoint, askedFor)
	if err != nil {
		return err
	}
	response, err := c.transport.RoundTrip(outgoing)
	if err == nil && r.isStream && response.StatusCode == http.StatusOK {
		answer.stream = response.Body
	} else if err == nil {
		answer.body, err = io.ReadAll(response.Body)
		response.Body.Close()
	}
	if err != nil {
		isUntrusted := errors.As(err, &x509.UnknownAuthorityError{}) || errors.As(err, &x509.HostnameError{}) ||
			errors.As(err, &x509.CertificateInvalidError{})
		return &nodeError{err.Error(), isUntrusted}
	}
	status := response.StatusCode
	if answer.clusterID = response.Header.Get("Cleat-Cluster-Id"); answer.clusterID == "" {
		// A balancer says 5xx when it has no node to offer, and a node has no id until it has joined.
		isPassing := status >= 500 || bytes.Contains(answer.body, []byte(`"cluster_id"`))
		return &nodeError{fmt.Sprintf("HTTP %d from a server that is no member of a cluster, or too old a one", status), !isPassing}
	}
	var said struct {
		Error
		Leader string `json:"leader"`
	}
	if (askedFor == "" || status >= 400) && answer.decode(&said) != nil {
		return &nodeError{why: "its reply is not JSON"}
	}
	// A node that hears no leader may be a stray of a cluster that has been given up.
	if askedFor == "" && status == http.StatusOK && said.Leader == "" {
		return &nodeError{why: "it hears no leader"}
	}
	if !c.guard.accepts(endpoint, answer.clusterID) || said.Reason == "wrong_cluster" {
		return &nodeError{fmt.Sprintf("it is a node of cluster %s, not of %s", answer.clusterID, askedFor), true}
	}
	isServing := status < 500 && said.Reason != "overloaded"
	c.noteAnswer(r, answer.sent, isServing)
	switch {
	case !isServing:
		return &nodeError{why: said.Message}
	case status >= 400:
		return &said.Error
	}
	return nil
}

func (c *cluster) toHTTP(ctx context.Context, r *request, endpoint, clusterID string) (*http.Request, error) {
	method, scheme := http.MethodGet, "http://"
	headers := map[string]string{"Sec-Cleat-Client": "go", "Cleat-Cluster-Id": clusterID, "Idempotency-Key": r.key}
	if r.body != nil {
		method, headers["Content-Type"] = http.MethodPost, "application/json"
	}
	if c.settings.TLS != nil {
		scheme = "https://"
	}
	if r.poll > 0 {
		headers["Cleat-Poll"] = durationText(r.poll)
	}
	if c.settings.signer != nil && clusterID != "" {
		token, err := c.settings.signer.tokenFor(clusterID)
		if err != nil {
			return nil, err
		}
		headers["Authorization"] = "Bearer " + token
	}
	// The transport may itself send a request again, on another connection.
	ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{GotConn: func(httptrace.GotConnInfo) { r.copies.Add(1) }})
	outgoing, err := http.NewRequestWithContext(ctx, method, scheme+endpoint+r.path, bytes.NewReader(r.body))
	if err != nil {
		return nil, newError("invalid", "%v.", err)
	}
	for name, value := range headers {
		if value != "" {
			outgoing.Header.Set(name, value)
		}
	}
	return outgoing, nil
}
