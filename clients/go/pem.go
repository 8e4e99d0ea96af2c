package cleat

import (
	"bytes"
	"crypto/x509"
	"encoding/asn1"
	"encoding/base64"
	"encoding/pem"
	"errors"
	"io/fs"
	"os"
	"regexp"
	"strconv"
	"strings"
)

const damaged = "it is damaged or cut short."

var (
	materialPattern = regexp.MustCompile(`-----BEGIN |---- BEGIN SSH2 |PuTTY-User-Key-File|(?:ssh|ecdsa)-\S+\s+AAAA`)
	blockPattern    = regexp.MustCompile(`(?s)^([A-Z\d ]+)-----(.*?)(-----END |$)`)
	commentedOut    = regexp.MustCompile(`(?m)^[ \t]*(?:#|;|//).*-----BEGIN .*$`)
	escapedLetter   = regexp.MustCompile(`\\u00[2-7][\da-fA-F]`)
	// Line ends, also as an env file or JSON spells them, and whatever is not ASCII.
	filler = regexp.MustCompile(`\\+[nrt]|[\s\\]|[^\x00-\x7f]`)
)

var causes = [][2]string{
	{`^\s*$`, "it is empty."},
	{`BEGIN PKCS12`, "it is a PKCS #12 archive. Convert it with: openssl pkcs12 -in FILE -nodes"},
	{`BEGIN PKCS7`, "it is PKCS #7. Convert it with: openssl pkcs7 -in FILE -print_certs (and -inform der)"},
	{`PuTTY-User-Key-File`, "it is in PuTTY's format. Convert it with: puttygen FILE -O private-openssh -o NEW"},
	{`CERTIFICATE REQUEST-`, "it is a certificate request, which an authority has yet to sign."},
	{`BEGIN [A-Z ]*PRIVATE KEY-`, "it is a private key."},
	{`BEGIN \w* ?PUBLIC KEY|(?:ssh|ecdsa)-\S+\s+AAAA`, "it is a public key, as in a .pub file."},
	{`BEGIN \w* ?CERTIFICATE-`, "it is a certificate."},
}

// material is the keys and certificates in one setting, whatever a tool, a secret store or an env file has made of
// them. No error quotes it.
type material struct{ name, text string }

// readMaterial takes the field or else its variable, as the thing itself or as the path of a file.
func readMaterial(field, given, variable string) (*material, error) {
	value, name := either(given, os.Getenv(variable)), field+" ("+variable+")"
	if value == "" {
		return nil, nil
	}
	text := unwrap([]byte(value))
	if !materialPattern.MatchString(text) {
		saved, err := os.ReadFile(value)
		// What was given may be a mangled secret, so it is not repeated.
		if failure := (*fs.PathError)(nil); errors.As(err, &failure) {
			return nil, newError("invalid", "%s is neither PEM text nor a readable file: %v.", name, failure.Err)
		}
		text = unwrap(saved)
	}
	return &material{name, commentedOut.ReplaceAllString(text, "")}, nil
}

// blocks are those whose label ends so. One that is cut short, or is not base64, has no bytes.
func (m *material) blocks(ending string) (found []pem.Block) {
	text := escapedLetter.ReplaceAllStringFunc(m.text, func(escape string) string {
		letter, _ := strconv.Unquote(`"` + escape + `"`)
		return letter
	})
	for _, part := range strings.Split(text, "-----BEGIN ")[1:] {
		match := blockPattern.FindStringSubmatch(part)
		if match == nil || !strings.HasSuffix(match[1], ending) {
			continue
		}
		block := pem.Block{Type: match[1]}
		if strings.Contains(match[2], "4,ENCRYPTED") {
			block.Type = "ENCRYPTED PRIVATE KEY"
		} else if match[3] != "" {
			block.Bytes = fromBase64(match[2])
		}
		found = append(found, block)
	}
	return found
}

func (m *material) lacks(what string) error {
	for _, cause := range causes {
		if regexp.MustCompile(cause[0]).MatchString(m.text) {
			return newError("invalid", "%s holds no %s: %s", m.name, what, cause[1])
		}
	}
	return newError("invalid", "%s holds no %s: it is not PEM, DER or OpenSSH, nor base64 of those.", m.name, what)
}

// unwrap gives the text inside any quotes and base64. What is binary becomes PEM.
func unwrap(data []byte) string {
	if text := binaryAsPEM(data); text != "" {
		return text
	}
	// PEM is ASCII, so UTF-16 only adds zeros and a byte order mark.
	text := strings.NewReplacer("\x00", "", "\ufeff", "", "\r", "\n").Replace(strings.ToValidUTF8(string(data), ""))
	if decoded := fromBase64(strings.Trim(text, "\"'` \t\n")); len(decoded) > 0 {
		if inner := unwrap(decoded); materialPattern.MatchString(inner) {
			return inner
		}
	}
	return text
}

func fromBase64(text string) []byte {
	bare := strings.NewReplacer("-", "+", "_", "/").Replace(filler.ReplaceAllString(text, ""))
	decoded, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(bare, "="))
	if err != nil {
		return nil
	}
	return decoded
}

func binaryAsPEM(data []byte) (text string) {
	if bytes.HasPrefix(data, []byte(openSSHMagic)) {
		return string(pem.EncodeToMemory(&pem.Block{Type: "OPENSSH PRIVATE KEY", Bytes: data}))
	}
	for {
		var parts []asn1.RawValue
		rest, err := asn1.Unmarshal(data, &parts)
		if err != nil || len(parts) < 2 {
			return text
		}
		der := data[:len(data)-len(rest)]
		text += string(pem.EncodeToMemory(&pem.Block{Type: labelOf(der, parts[0], parts[1]), Bytes: der}))
		data = rest
	}
}

// labelOf tells the formats apart by the first two elements of their outer sequence.
func labelOf(der []byte, first, second asn1.RawValue) string {
	switch {
	case first.Tag == asn1.TagOID:
		return "PKCS7"
	case first.Tag == asn1.TagInteger && bytes.Equal(first.Bytes, []byte{3}):
		return "PKCS12"
	case first.Tag == asn1.TagInteger:
		return "PRIVATE KEY"
	case second.Tag == asn1.TagOctetString:
		return "ENCRYPTED PRIVATE KEY"
	case second.Tag == asn1.TagBitString:
		return "PUBLIC KEY"
	}
	if _, err := x509.ParseCertificateRequest(der); err == nil {
		return "CERTIFICATE REQUEST"
	}
	return "CERTIFICATE"
}
