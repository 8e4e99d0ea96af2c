package cleat

import (
	"crypto/tls"
	"crypto/x509"
	"log"
	"net"
	"os"
	"os/user"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// Config says how to reach the cluster. A field that is left out comes from the variable that is named beside it.
type Config struct {
	// Endpoints are any nodes or balancers, as host:port. https:// turns TLS on. CLEAT_ENDPOINTS, or those of cleat dev.
	Endpoints []string
	// ClusterID is the only cluster to talk to, as cleat status prints it. CLEAT_CLUSTER_ID.
	ClusterID string
	// TTL is how long grants outlive this process. The default is 10 s.
	TTL time.Duration
	// Owner is how others see its grants. The default is user@host.
	Owner string
	// TLS is used as it is. Without it, CLEAT_TLS=true or any of the next three turns TLS on.
	TLS *tls.Config
	// CA, Cert and CertKey are each a file's path or its text. CLEAT_CA, CLEAT_CERT and CLEAT_CERT_KEY.
	CA, Cert, CertKey string
	// Key is a private key that the access policy knows, in PEM, DER or OpenSSH format: a path or the text. CLEAT_KEY.
	Key string
	// Logger is told when the client goes over to another cluster. The default is the log package's.
	Logger *log.Logger
}

// settings are a Config that has been checked and filled in.
type settings struct {
	Config
	signer  *signer
	holding []string
}

const defaultPort = "7777"

var (
	endpointPattern  = regexp.MustCompile(`(?i)^(?:(?:http|grpc)(s?)://)?(\[[0-9a-f:.]+\]|[\w.-]*)(?::(\d{1,5}))?/?$`)
	clusterIDPattern = regexp.MustCompile(`^(?:[0-9a-f]{16})?$`)
	overlongLabel    = regexp.MustCompile(`[^.]{64}`)
	mayBeSecret      = regexp.MustCompile(`-----|[\w+/=-]{16}`)
	wordPattern      = regexp.MustCompile(`[^\s,]+`)
)

func readConfig(config Config) (*settings, error) {
	s := &settings{Config: config, holding: wordPattern.FindAllString(os.Getenv("CLEAT_HOLDING"), -1)}
	s.ClusterID = strings.ToLower(strings.TrimSpace(either(s.ClusterID, os.Getenv("CLEAT_CLUSTER_ID"))))
	if !clusterIDPattern.MatchString(s.ClusterID) {
		return nil, newError("invalid", "The cluster's id must be the 16 hexadecimal digits that cleat status shows.")
	}
	if s.TTL == 0 {
		s.TTL = 10 * time.Second
	}
	if s.Owner == "" {
		s.Owner = defaultOwner()
	}
	if s.Logger == nil {
		s.Logger = log.Default()
	}
	if err := checkTTL(s.TTL); err != nil {
		return nil, err
	}
	wantsTLS, err := s.readEndpoints()
	if err == nil && s.TLS == nil {
		err = s.readTLS(wantsTLS)
	}
	if err != nil {
		return nil, err
	}
	key, err := readMaterial("Key", s.Key, "CLEAT_KEY")
	if key != nil {
		s.signer, err = newSigner(key)
	}
	return s, err
}

// checkTTL refuses what leaves no time for a renewal to be synced. That also catches a number without its unit.
func checkTTL(ttl time.Duration) error {
	if ttl < 100*time.Millisecond || ttl > Forever/10 {
		return newError("invalid", "The TTL must be from 100 ms to 10 years, such as 10*time.Second, and not %v.", ttl)
	}
	return nil
}

func (s *settings) readEndpoints() (wantsTLS bool, err error) {
	listed := either(strings.Join(s.Endpoints, ","), os.Getenv("CLEAT_ENDPOINTS"))
	if strings.Contains(listed, "-----BEGIN ") {
		return false, newError("invalid", "Endpoints must be host:port, and not a key.")
	}
	words := wordPattern.FindAllString(listed, -1)
	if words == nil && len(s.Endpoints) > 0 {
		return false, newError("invalid", "Endpoints must name at least one node.")
	}
	// A random order spreads clients over the nodes. Of the defaults, only the first is sure to be Cleat.
	for i := range words {
		j := randomBelow(i + 1)
		words[i], words[j] = words[j], words[i]
	}
	if words == nil {
		words = []string{"7777", "7778", "7779"}
	}
	s.Endpoints = nil
	seen := map[string]bool{}
	for _, word := range words {
		if _, err := strconv.Atoi(word); err == nil {
			word = ":" + word
		}
		match, port := endpointPattern.FindStringSubmatch(word), 0
		if match != nil && !overlongLabel.MatchString(match[2]) {
			port, _ = strconv.Atoi(either(match[3], defaultPort))
		}
		if port < 1 || port > 65535 {
			shown := word[strings.LastIndex(word, "@")+1:] // A URL may hold a password.
			if mayBeSecret.MatchString(shown) {
				shown = "…"
			} else if shown != word {
				shown = "…@" + shown
			}
			return false, newError("invalid", "The endpoint %q must be host:port, such as 10.0.0.1:7777.", shown)
		}
		wantsTLS = wantsTLS || match[1] != ""
		endpoint := net.JoinHostPort(either(strings.Trim(match[2], "[]"), "127.0.0.1"), strconv.Itoa(port))
		if !seen[endpoint] {
			s.Endpoints, seen[endpoint] = append(s.Endpoints, endpoint), true
		}
	}
	return wantsTLS, nil
}

func (s *settings) readTLS(wantsTLS bool) error {
	switch strings.ToLower(strings.TrimSpace(os.Getenv("CLEAT_TLS"))) {
	case "":
	case "true", "yes", "on", "1":
		wantsTLS = true
	case "false", "no", "off", "0":
		if !wantsTLS && s.CA+s.Cert+s.CertKey == "" {
			return nil
		}
	default:
		return newError("invalid", "CLEAT_TLS must be true or false.")
	}
	ca, caErr := readMaterial("CA", s.CA, "CLEAT_CA")
	cert, certErr := readMaterial("Cert", s.Cert, "CLEAT_CERT")
	key, keyErr := readMaterial("CertKey", s.CertKey, "CLEAT_CERT_KEY")
	for _, err := range []error{caErr, certErr, keyErr} {
		if err != nil {
			return err
		}
	}
	if !wantsTLS && ca == nil && cert == nil && key == nil {
		return nil
	}
	s.TLS = &tls.Config{MinVersion: tls.VersionTLS12}
	if ca != nil {
		authorities, err := ca.certificates()
		if err != nil {
			return err
		}
		s.TLS.RootCAs = x509.NewCertPool()
		for _, authority := range authorities {
			s.TLS.RootCAs.AddCert(authority)
		}
	}
	if cert != nil || key != nil {
		identity, err := identityOf(cert, key)
		if err != nil {
			return err
		}
		// Go would withhold one from another authority, and the node could then not say what is wrong with it.
		s.TLS.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &identity, nil }
	}
	return nil
}

func defaultOwner() string {
	host, _ := os.Hostname()
	// A container may run under a uid that has no name.
	if current, err := user.Current(); err == nil {
		return current.Username + "@" + host
	}
	return strconv.Itoa(os.Getuid()) + "@" + host
}

func either(first, second string) string {
	if first != "" {
		return first
	}
	return second
}
