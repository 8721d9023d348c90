package config

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net"
	"os"
	"time"
)

// TLS configures a client's side of TLS. Naming a file turns it on.
type TLS struct {
	Enabled    bool   `koanf:"enabled"`
	CAFile     string `koanf:"ca_file"` // empty: the system's roots
	CertFile   string `koanf:"cert_file"`
	KeyFile    string `koanf:"key_file"`
	ServerName string `koanf:"server_name"` // empty: the host that is dialled
}

// On reports whether connections use TLS.
func (t TLS) On() bool { return t != TLS{} }

// Client reads the files and returns the settings for a connection to host. Call it for every new
// connection: that is how rotated certificates are picked up.
func (t TLS) Client(host string) (*tls.Config, error) {
	client := &tls.Config{MinVersion: tls.VersionTLS12, ServerName: host}
	if t.ServerName != "" {
		client.ServerName = t.ServerName
	}
	if t.CAFile != "" {
		pem, err := os.ReadFile(t.CAFile)
		if err != nil {
			return nil, fmt.Errorf("reading ca_file: %w", err)
		}
		client.RootCAs = x509.NewCertPool()
		if !client.RootCAs.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("ca_file %s holds no PEM certificate", t.CAFile)
		}
	}
	if t.CertFile != "" || t.KeyFile != "" {
		identity, err := tls.LoadX509KeyPair(t.CertFile, t.KeyFile)
		if err != nil {
			return nil, fmt.Errorf("reading cert_file and key_file: %w", err)
		}
		client.Certificates = []tls.Certificate{identity}
	}
	return client, nil
}

// Dial is an http.Transport's DialTLSContext.
func (t TLS) Dial(ctx context.Context, network, address string) (net.Conn, error) {
	host, _, err := net.SplitHostPort(address)
	if err != nil {
		return nil, err
	}
	dialer := tls.Dialer{NetDialer: &net.Dialer{Timeout: 10 * time.Second}}
	if dialer.Config, err = t.Client(host); err != nil {
		return nil, err
	}
	return dialer.DialContext(ctx, network, address)
}
