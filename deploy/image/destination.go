package main

import (
	"bytes"
	"context"
	"fmt"
	"io/fs"
	"os"
	"strings"

	"github.com/google/go-containerregistry/pkg/authn"
	"github.com/google/go-containerregistry/pkg/name"
	v1 "github.com/google/go-containerregistry/pkg/v1"
	"github.com/google/go-containerregistry/pkg/v1/empty"
	"github.com/google/go-containerregistry/pkg/v1/layout"
	"github.com/google/go-containerregistry/pkg/v1/remote"
)

type destination interface {
	fmt.Stringer
	write(context.Context, v1.ImageIndex) error
}

// repository is a tag in a registry. The login is the one that Docker or Podman would use.
type repository struct{ name.Tag }

// parseTag has no default registry, so that a forgotten one does not publish the image on Docker Hub.
func parseTag(reference, version string) (name.Tag, error) {
	tag, err := name.NewTag(reference, name.WithDefaultRegistry(""), name.WithDefaultTag(version))
	if err != nil || tag.RegistryStr() == "" || strings.Contains(reference, "://") {
		return tag, fmt.Errorf("image %q: expected REGISTRY/NAME or REGISTRY/NAME:TAG with the name in lower case, such as registry.example.com/team/sigmawatch", reference)
	}
	return tag, nil
}

// openRegistry tries the login at once, since the build takes minutes.
func openRegistry(reference, version string) (destination, error) {
	tag, err := parseTag(reference, version)
	if err != nil {
		return nil, err
	}
	if err := remote.CheckPushPermission(tag, authn.DefaultKeychain, remote.DefaultTransport); err != nil {
		return nil, fmt.Errorf("cannot push to %s (the login is read from ~/.docker/config.json or $DOCKER_CONFIG): %w", tag.Repository, err)
	}
	return repository{tag}, nil
}

func (r repository) String() string { return r.Name() }

func (r repository) write(ctx context.Context, index v1.ImageIndex) error {
	return remote.WriteIndex(r.Tag, index, remote.WithContext(ctx), remote.WithAuthFromKeychain(authn.DefaultKeychain))
}

// archive is an OCI image layout in a tar file.
type archive struct{ path, version string }

func (a archive) String() string { return a.path }

func (a archive) write(_ context.Context, index v1.ImageIndex) error {
	dir, err := os.MkdirTemp("", "sigmawatch-layout-")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	written, err := layout.Write(dir, empty.Index)
	if err != nil {
		return err
	}
	// containerd imports it under the name that the chart has by default.
	err = written.AppendIndex(index, layout.WithAnnotations(map[string]string{
		"org.opencontainers.image.ref.name": a.version,
		"io.containerd.image.name":          "docker.io/library/sigmawatch:" + a.version,
	}))
	if err != nil {
		return err
	}
	entries, err := readEntries(os.DirFS(dir))
	if err != nil {
		return err
	}
	var packed bytes.Buffer
	if err := writeTar(&packed, entries); err != nil {
		return err
	}
	return os.WriteFile(a.path, packed.Bytes(), 0o644)
}

func readEntries(dir fs.FS) (entries []entry, _ error) {
	err := fs.WalkDir(dir, ".", func(path string, found fs.DirEntry, err error) error {
		switch {
		case err != nil || path == ".":
		case found.IsDir():
			entries = append(entries, entry{name: path + "/", mode: 0o755})
		default:
			var content []byte
			content, err = fs.ReadFile(dir, path)
			entries = append(entries, entry{name: path, mode: 0o644, content: content})
		}
		return err
	})
	return entries, err
}
