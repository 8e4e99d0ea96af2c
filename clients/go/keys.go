package cleat

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rsa"
	"crypto/x509"
	"encoding/binary"
	"math/big"
	"strings"
)

const openSSHMagic = "openssh-key-v1\x00"

var (
	errNotAKey    = newError("invalid", "The private key is damaged or cut short, or of a kind that Go cannot read.")
	errPassphrase = newError("invalid", "The private key has a passphrase. Make a key without one: cleat keygen")
	errKeyKind    = newError("invalid", "The key must be Ed25519, ECDSA (P-256, P-384 or P-521) or RSA of at least 2048 bits.")
)

// privateKey is the first in the material.
func (m *material) privateKey() (any, error) {
	blocks := m.blocks("PRIVATE KEY")
	if blocks == nil {
		return nil, m.lacks("private key")
	}
	block := blocks[0]
	switch block.Type {
	case "OPENSSH PRIVATE KEY":
		return parseOpenSSH(block.Bytes)
	case "ENCRYPTED PRIVATE KEY":
		return nil, errPassphrase
	}
	if key, err := x509.ParsePKCS8PrivateKey(block.Bytes); err == nil {
		return key, nil
	}
	if key, err := x509.ParseECPrivateKey(block.Bytes); err == nil {
		return key, nil
	}
	if key, err := x509.ParsePKCS1PrivateKey(block.Bytes); err == nil {
		return key, nil
	}
	return nil, errNotAKey
}

// sshFields reads the fields of an OpenSSH key, which the standard library cannot. Past the end they are empty.
type sshFields struct{ rest []byte }

func (f *sshFields) take(count uint32) (taken []byte) {
	if uint64(count) > uint64(len(f.rest)) {
		f.rest = nil
		return nil
	}
	taken, f.rest = f.rest[:count], f.rest[count:]
	return taken
}

func (f *sshFields) bytes() []byte {
	if length := f.take(4); length != nil {
		return f.take(binary.BigEndian.Uint32(length))
	}
	return nil
}

func (f *sshFields) number() *big.Int { return new(big.Int).SetBytes(f.bytes()) }

func parseOpenSSH(data []byte) (any, error) {
	file := sshFields{bytes.TrimPrefix(data, []byte(openSSHMagic))}
	if cipher := string(file.bytes()); cipher != "none" && cipher != "" {
		return nil, errPassphrase
	}
	file.bytes() // the function that derives a key from the passphrase
	file.bytes() // its options
	file.take(4) // the number of keys, always 1
	file.bytes() // the public key
	key := sshFields{file.bytes()}
	key.take(8) // a check of the passphrase
	curves := map[string]elliptic.Curve{"nistp256": elliptic.P256(), "nistp384": elliptic.P384(), "nistp521": elliptic.P521()}
	switch kind := string(key.bytes()); {
	case kind == "ssh-ed25519":
		key.bytes() // the public half
		if private := key.bytes(); len(private) == ed25519.PrivateKeySize {
			return ed25519.NewKeyFromSeed(private[:ed25519.SeedSize]), nil
		}
	case kind == "ssh-rsa":
		n, e, d, _, p, q := key.number(), key.number(), key.number(), key.number(), key.number(), key.number()
		private := &rsa.PrivateKey{PublicKey: rsa.PublicKey{N: n, E: int(e.Int64())}, D: d, Primes: []*big.Int{p, q}}
		if private.Validate() == nil {
			private.Precompute()
			return private, nil
		}
	case strings.HasPrefix(kind, "ecdsa-sha2-"):
		if curve, point, d := curves[string(key.bytes())], key.bytes(), key.number(); curve != nil && d.Sign() > 0 {
			if x, y := elliptic.Unmarshal(curve, point); x != nil {
				return &ecdsa.PrivateKey{PublicKey: ecdsa.PublicKey{Curve: curve, X: x, Y: y}, D: d}, nil
			}
		}
	case kind != "":
		return nil, errKeyKind
	}
	return nil, errNotAKey
}
