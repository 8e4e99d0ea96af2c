package cleat

import (
	"crypto"
	"crypto/tls"
	"crypto/x509"
	"encoding/asn1"
)

// certificates passes over those that Go cannot parse, as x509.CertPool does, unless none is left.
func (m *material) certificates() (found []*x509.Certificate, failure error) {
	failure = m.lacks("certificate")
	for _, block := range m.blocks("CERTIFICATE") {
		var first asn1.RawValue
		trust, err := asn1.Unmarshal(block.Bytes, &first)
		if err != nil {
			return nil, newError("invalid", "%s has a certificate that cannot be read: %s", m.name, damaged)
		}
		if certificate, err := x509.ParseCertificate(first.FullBytes); err != nil {
			failure = newError("invalid", "%s has a certificate that cannot be read: %v.", m.name, err)
		} else if !isRejected(trust) {
			found = append(found, certificate)
		}
	}
	if found == nil {
		return nil, failure
	}
	return found, nil
}

// isRejected reads what follows the certificate in a TRUSTED CERTIFICATE, which may list what it is not trusted for.
func isRejected(trust []byte) bool {
	var lists []asn1.RawValue
	_, _ = asn1.Unmarshal(trust, &lists)
	for _, list := range lists {
		if list.Class == asn1.ClassContextSpecific && list.Tag == 0 {
			return true
		}
	}
	return false
}

// identityOf takes a certificate with its chain, in any order, and its key. Either may hold both.
func identityOf(cert, key *material) (identity tls.Certificate, err error) {
	if cert == nil {
		cert = key
	} else if key == nil {
		key = cert
	}
	chain, err := cert.certificates()
	if err != nil {
		return identity, err
	}
	if identity.PrivateKey, err = key.privateKey(); err != nil {
		return identity, err
	}
	signer, canSign := identity.PrivateKey.(crypto.Signer)
	for _, certificate := range chain {
		public, canCompare := certificate.PublicKey.(interface{ Equal(crypto.PublicKey) bool })
		if identity.Leaf == nil && canSign && canCompare && public.Equal(signer.Public()) {
			identity.Leaf = certificate
			identity.Certificate = append([][]byte{certificate.Raw}, identity.Certificate...)
		} else {
			identity.Certificate = append(identity.Certificate, certificate.Raw)
		}
	}
	if identity.Leaf == nil {
		return identity, newError("invalid", "%s does not match %s: it is another certificate's key.", key.name, cert.name)
	}
	return identity, nil
}
