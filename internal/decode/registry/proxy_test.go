package registry

import (
	"encoding/pem"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"reflect"
	"sync/atomic"
	"testing"

	"sigmawatch/internal/config"
)

func TestThroughAProxyWithTheRegistrysOwnCA(t *testing.T) {
	server := httptest.NewTLSServer(answering(http.StatusOK, anySchema))
	defer server.Close()
	ca := filepath.Join(t.TempDir(), "ca.pem")
	if err := os.WriteFile(ca, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw}), 0o600); err != nil {
		t.Fatal(err)
	}
	var tunnels atomic.Int32
	proxy := serve(t, func(w http.ResponseWriter, _ *http.Request) {
		tunnels.Add(1)
		far := must(net.Dial("tcp", server.Listener.Addr().String()))
		defer func() { _ = far.Close() }()
		near, _, _ := http.NewResponseController(w).Hijack()
		defer func() { _ = near.Close() }()
		_, _ = io.WriteString(near, "HTTP/1.1 200 OK\r\n\r\n")
		go func() { _, _ = io.Copy(far, near) }()
		_, _ = io.Copy(near, far)
	})
	client := must(New(config.SchemaRegistry{URL: server.URL, TLS: config.TLS{CAFile: ca}}))
	through := client.api.client.Transport.(config.Transport)
	if reflect.ValueOf(through.Proxy).Pointer() != reflect.ValueOf(http.ProxyFromEnvironment).Pointer() {
		t.Error("the proxy is not the environment's")
	}
	through.Proxy = http.ProxyURL(must(url.Parse(proxy))) // the environment's never applies to loopback
	client.api.client.Transport = through
	if _, err := client.Schema(t.Context(), ID{Number: 1}, ""); err != nil || tunnels.Load() != 1 {
		t.Errorf("%v, through %d tunnels", err, tunnels.Load())
	}
}
