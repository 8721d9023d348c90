package main

import (
	"archive/tar"
	"bytes"
	"context"
	"encoding/pem"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"

	v1 "github.com/google/go-containerregistry/pkg/v1"
	"github.com/google/go-containerregistry/pkg/v1/empty"
	"github.com/google/go-containerregistry/pkg/v1/mutate"
	"github.com/google/go-containerregistry/pkg/v1/tarball"
	"github.com/google/go-containerregistry/pkg/v1/types"
	"golang.org/x/crypto/x509roots/fallback/bundle"
)

// The image is the Dockerfile's, and a test compares the two.
const (
	entryPoint   = "/usr/local/bin/consumer"
	certificates = "/etc/ssl/certs/ca-certificates.crt"
)

func parsePlatforms(list string) (platforms []v1.Platform, _ error) {
	for platform := range strings.SplitSeq(list, ",") {
		if platform != "linux/amd64" && platform != "linux/arm64" {
			return nil, fmt.Errorf("platform %q: expected linux/amd64 or linux/arm64", platform)
		}
		platforms = append(platforms, v1.Platform{OS: "linux", Architecture: strings.TrimPrefix(platform, "linux/")})
	}
	slices.SortFunc(platforms, func(a, b v1.Platform) int { return strings.Compare(a.Architecture, b.Architecture) })
	return slices.CompactFunc(platforms, v1.Platform.Equals), nil
}

// build returns an index with an image for each platform.
func build(ctx context.Context, source, version string, platforms []v1.Platform, progress io.Writer) (v1.ImageIndex, error) {
	index := mutate.IndexMediaType(empty.Index, types.OCIImageIndex)
	for _, platform := range platforms {
		_, _ = fmt.Fprintln(progress, "building for", platform)
		binary, err := compile(ctx, source, version, platform)
		if err != nil {
			return nil, err
		}
		image, err := assemble(binary, version, platform)
		if err != nil {
			return nil, err
		}
		index = mutate.AppendManifests(index, mutate.IndexAddendum{Add: image, Descriptor: v1.Descriptor{Platform: &platform}})
	}
	return index, nil
}

// compile leaves out all that differs between machines: paths, the state of git, and Go's settings.
func compile(ctx context.Context, source, version string, platform v1.Platform) ([]byte, error) {
	dir, err := os.MkdirTemp("", "sigmawatch-image-")
	if err != nil {
		return nil, err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	binary := filepath.Join(dir, "consumer")
	cmd := exec.CommandContext(ctx, "go", "build", "-trimpath", "-ldflags", "-s -w -X main.version="+version, "-o", binary, "./cmd/consumer")
	cmd.Dir = source
	cmd.Env = append(os.Environ(), "CGO_ENABLED=0", "GOOS="+platform.OS, "GOARCH="+platform.Architecture,
		"GOAMD64=v1", "GOARM64=v8.0", "GOWORK=off", "GOFLAGS=-buildvcs=false")
	if output, err := cmd.CombinedOutput(); err != nil {
		return nil, fmt.Errorf("building for %s: %w\n%s", platform, err, output)
	}
	return os.ReadFile(binary)
}

func assemble(binary []byte, version string, platform v1.Platform) (v1.Image, error) {
	var files bytes.Buffer
	err := writeTar(&files, []entry{
		{name: "etc/", mode: 0o755}, {name: "etc/ssl/", mode: 0o755}, {name: "etc/ssl/certs/", mode: 0o755},
		{name: certificates[1:], mode: 0o644, content: publicRoots()},
		{name: "tmp/", mode: 0o1777},
		{name: "usr/", mode: 0o755}, {name: "usr/local/", mode: 0o755}, {name: "usr/local/bin/", mode: 0o755},
		{name: entryPoint[1:], mode: 0o755, content: binary},
	})
	if err != nil {
		return nil, err
	}
	open := func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(files.Bytes())), nil }
	layer, err := tarball.LayerFromOpener(open, tarball.WithMediaType(types.OCILayer), tarball.WithCompressedCaching)
	if err != nil {
		return nil, err
	}
	base := mutate.ConfigMediaType(mutate.MediaType(empty.Image, types.OCIManifestSchema1), types.OCIConfigJSON)
	image, err := mutate.ConfigFile(base, &v1.ConfigFile{
		OS: platform.OS, Architecture: platform.Architecture,
		Created: v1.Time{Time: time.Unix(0, 0).UTC()},
		RootFS:  v1.RootFS{Type: "layers"},
		Config: v1.Config{
			User:         "65532:65532",
			Env:          []string{"PATH=/usr/local/bin"},
			Entrypoint:   []string{entryPoint},
			Cmd:          []string{"run", "--config", "/etc/sigmawatch/config.yaml"},
			ExposedPorts: map[string]struct{}{"9464/tcp": {}},
			Labels:       map[string]string{"org.opencontainers.image.title": "sigmawatch", "org.opencontainers.image.version": version},
		},
	})
	if err != nil {
		return nil, err
	}
	return mutate.AppendLayers(image, layer)
}

// publicRoots are Mozilla's certificate authorities, in the version that go.mod pins. Those that it
// trusts only up to a date are left out, because a PEM file cannot say so.
func publicRoots() (roots []byte) {
	for root := range bundle.Roots() {
		if root.Constraint == nil {
			roots = append(roots, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: root.Certificate})...)
		}
	}
	return roots
}

// entry is a file, or a directory if its name ends in a slash.
type entry struct {
	name    string
	mode    int64
	content []byte
}

// writeTar gives every entry to root, and dates it 1970.
func writeTar(to io.Writer, entries []entry) error {
	writer := tar.NewWriter(to)
	for _, e := range entries {
		if err := writer.WriteHeader(&tar.Header{Name: e.name, Mode: e.mode, Size: int64(len(e.content))}); err != nil {
			return err
		}
		if _, err := writer.Write(e.content); err != nil {
			return err
		}
	}
	return writer.Close()
}
