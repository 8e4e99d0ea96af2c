package cleat

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	_ "crypto/sha512" // for ES384 and ES512
	"crypto/x509"
	"encoding/base64"
	"fmt"
	"sync"
	"time"
)

const tokenLifetimeSeconds = 120

var encode = base64.RawURLEncoding.EncodeToString

// signer proves a private key to a cluster, with a JSON Web Token.
type signer struct {
	header string
	sign   func(message []byte) ([]byte, error)

	mutex    sync.Mutex
	audience string
	issuedAt int64
	token    string
}

func newSigner(given *material) (*signer, error) {
	key, err := given.privateKey()
	if err != nil {
		return nil, err
	}
	algorithm, sign := algorithmOf(key)
	if sign == nil {
		return nil, errKeyKind
	}
	public, err := x509.MarshalPKIXPublicKey(key.(crypto.Signer).Public())
	if err != nil {
		return nil, errNotAKey
	}
	fingerprint := sha256.Sum256(public)
	header := fmt.Sprintf(`{"alg":%q,"typ":"JWT","kid":%q}`, algorithm, encode(fingerprint[:]))
	return &signer{header: encode([]byte(header)), sign: sign}, nil
}

func (s *signer) tokenFor(clusterID string) (string, error) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	at := time.Now().Unix()
	if s.audience != clusterID || at < s.issuedAt || at >= s.issuedAt+tokenLifetimeSeconds/2 {
		claims := fmt.Sprintf(`{"aud":%q,"iat":%d,"exp":%d}`, clusterID, at, at+tokenLifetimeSeconds)
		signed := s.header + "." + encode([]byte(claims))
		signature, err := s.sign([]byte(signed))
		if err != nil {
			return "", newError("invalid", "The key cannot sign: %v.", err)
		}
		s.audience, s.issuedAt, s.token = clusterID, at, signed+"."+encode(signature)
	}
	return s.token, nil
}

func algorithmOf(key any) (string, func([]byte) ([]byte, error)) {
	switch key := key.(type) {
	case ed25519.PrivateKey:
		return "EdDSA", func(message []byte) ([]byte, error) { return ed25519.Sign(key, message), nil }
	case *rsa.PrivateKey:
		if key.N.BitLen() >= 2048 {
			return "RS256", func(message []byte) ([]byte, error) {
				return rsa.SignPKCS1v15(rand.Reader, key, crypto.SHA256, digest(crypto.SHA256, message))
			}
		}
	case *ecdsa.PrivateKey:
		bits := key.Params().BitSize
		if hash, ok := map[int]crypto.Hash{256: crypto.SHA256, 384: crypto.SHA384, 521: crypto.SHA512}[bits]; ok {
			return fmt.Sprint("ES", hash.Size()*8), func(message []byte) ([]byte, error) {
				r, s, err := ecdsa.Sign(rand.Reader, key, digest(hash, message))
				if err != nil {
					return nil, err
				}
				// A token holds the two numbers side by side, and not in DER.
				size := (bits + 7) / 8
				return append(r.FillBytes(make([]byte, size)), s.FillBytes(make([]byte, size))...), nil
			}
		}
	}
	return "", nil
}

func digest(hash crypto.Hash, message []byte) []byte {
	state := hash.New()
	state.Write(message)
	return state.Sum(nil)
}
