package testenv

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"net"
	"os"
	"path/filepath"
	"time"
)

// Authority is a throwaway certificate authority.
type Authority struct {
	File string // its certificate, in PEM
	dir  string
	own  tls.Certificate
}

// Identity is a certificate for localhost and 127.0.0.1, good for a server and for a client.
type Identity struct {
	CertFile, KeyFile string
	certificate       tls.Certificate
}

// NewAuthority keeps its files in dir.
func NewAuthority(dir string) (*Authority, error) {
	a := &Authority{dir: dir}
	own, err := a.sign("ca", &x509.Certificate{IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign})
	a.File, a.own = own.CertFile, own.certificate
	return a, err
}

// Issue writes NAME.crt and NAME.key, replacing any earlier ones.
func (a *Authority) Issue(name string) (Identity, error) {
	return a.sign(name, &x509.Certificate{
		KeyUsage:    x509.KeyUsageDigitalSignature,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
		DNSNames:    []string{"localhost"},
		IPAddresses: []net.IP{net.ParseIP(loopback)},
	})
}

func (a *Authority) sign(name string, template *x509.Certificate) (Identity, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return Identity{}, err
	}
	template.Subject = pkix.Name{CommonName: name}
	template.NotBefore, template.NotAfter = time.Now().Add(-time.Hour), time.Now().AddDate(0, 0, 7)
	parent, signer := a.own.Leaf, a.own.PrivateKey
	if template.IsCA {
		parent, signer = template, key
	}
	certDER, certErr := x509.CreateCertificate(rand.Reader, template, parent, key.Public(), signer)
	keyDER, keyErr := x509.MarshalPKCS8PrivateKey(key)
	if err := errors.Join(certErr, keyErr); err != nil {
		return Identity{}, err
	}
	certPEM := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certDER})
	keyPEM := pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyDER})
	id := Identity{CertFile: filepath.Join(a.dir, name+".crt"), KeyFile: filepath.Join(a.dir, name+".key")}
	id.certificate, err = tls.X509KeyPair(certPEM, keyPEM)
	return id, errors.Join(err, os.WriteFile(id.CertFile, certPEM, 0o600), os.WriteFile(id.KeyFile, keyPEM, 0o600))
}

// Security is what a server asks of its clients. The zero value asks nothing.
type Security struct {
	TLS        *Authority        // issues the server's certificate
	ClientCert bool              // with TLS: clients must show a certificate from the same authority
	Users      map[string]string // name to password; for Kafka, good with PLAIN and both SCRAMs
}

// The user that this package's own clients log in as, when there are Users. It may do everything.
const (
	adminUser     = "admin"
	adminPassword = "admin-password"
)

// identity issues a server's certificate. The config serves both the server and this package's
// clients of it, and is nil without TLS.
func (s Security) identity(name string) (Identity, *tls.Config, error) {
	if s.TLS == nil {
		return Identity{}, nil, nil
	}
	id, err := s.TLS.Issue(name)
	pool := x509.NewCertPool()
	pool.AddCert(s.TLS.own.Leaf)
	config := &tls.Config{Certificates: []tls.Certificate{id.certificate}, RootCAs: pool, ClientCAs: pool, ServerName: loopback}
	if s.ClientCert {
		config.ClientAuth = tls.RequireAndVerifyClientCert
	}
	return id, config, err
}
