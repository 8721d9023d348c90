package main

import (
	"archive/tar"
	"crypto/x509"
	"debug/elf"
	"encoding/json"
	"encoding/pem"
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/google/go-containerregistry/pkg/authn"
	"github.com/google/go-containerregistry/pkg/name"
	"github.com/google/go-containerregistry/pkg/registry"
	v1 "github.com/google/go-containerregistry/pkg/v1"
	"github.com/google/go-containerregistry/pkg/v1/layout"
	"github.com/google/go-containerregistry/pkg/v1/mutate"
	"github.com/google/go-containerregistry/pkg/v1/remote"
	"github.com/google/go-containerregistry/pkg/v1/validate"
)

const source = "../.."

var platforms = flag.String("platforms", "linux/"+runtime.GOARCH, "to build for; another than this machine's costs a full build")

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s:\n got %+v\nwant %+v", what, got, want)
	}
}

// startRegistry serves on loopback, to one user. This process logs in with the given password.
func startRegistry(t *testing.T, password string) (address string) {
	t.Helper()
	handler := registry.New(registry.Logger(log.New(io.Discard, "", 0)))
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if user, given, _ := r.BasicAuth(); user != "builder" || given != "s3cret" {
			w.Header().Set("WWW-Authenticate", `Basic realm="test"`)
			w.WriteHeader(http.StatusUnauthorized)
			return
		}
		handler.ServeHTTP(w, r)
	}))
	t.Cleanup(server.Close)
	address, dir := server.Listener.Addr().String(), t.TempDir()
	login := fmt.Sprintf(`{"auths": {%q: {"username": "builder", "password": %q}}}`, address, password)
	must(t, os.WriteFile(filepath.Join(dir, "config.json"), []byte(login), 0o600))
	t.Setenv("DOCKER_CONFIG", dir)
	return address
}

func TestPushedImage(t *testing.T) {
	repository := startRegistry(t, "s3cret") + "/team/sigmawatch"
	pushed, err := options{source: source, push: repository, platforms: *platforms}.run(t.Context(), io.Discard)
	must(t, err)
	version, err := chartVersion(source)
	must(t, err)
	tag, err := name.NewTag(repository + ":" + version)
	must(t, err)
	index, err := remote.Index(tag, remote.WithAuthFromKeychain(authn.DefaultKeychain))
	must(t, err)
	must(t, validate.Index(index))
	digest, err := index.Digest()
	must(t, err)
	equal(t, "what is printed", pushed, tag.Name()+"@"+digest.String())

	manifest, err := index.IndexManifest()
	must(t, err)
	var built []string
	for _, descriptor := range manifest.Manifests {
		built = append(built, descriptor.Platform.String())
		t.Run(descriptor.Platform.Architecture, func(t *testing.T) {
			image, err := index.Image(descriptor.Digest)
			must(t, err)
			checkImage(t, image, descriptor.Platform.Architecture, version)
		})
	}
	equal(t, "platforms", strings.Join(built, ","), *platforms)

	t.Run("the same from a copy of the source, as a file", func(t *testing.T) {
		equal(t, "digest", digestOfACopy(t, version), digest)
	})
}

func checkImage(t *testing.T, image v1.Image, architecture, version string) {
	t.Helper()
	file, err := image.ConfigFile()
	must(t, err)
	equal(t, "architecture", file.Architecture, architecture)
	compareWithDockerfile(t, file.Config)

	root := t.TempDir()
	files := mutate.Extract(image)
	defer func() { _ = files.Close() }()
	unpack(t, files, root)
	binary, err := elf.Open(root + file.Config.Entrypoint[0])
	must(t, err)
	defer func() { _ = binary.Close() }()
	equal(t, "machine", binary.Machine, map[string]elf.Machine{"amd64": elf.EM_X86_64, "arm64": elf.EM_AARCH64}[architecture])
	equal(t, "needs a loader", binary.Section(".interp") != nil, false)
	tmp, err := os.Stat(root + "/tmp")
	must(t, err)
	equal(t, "/tmp", tmp.Mode().Perm(), 0o777)
	authorities := authorityNames(t, root+"/etc/ssl/certs/ca-certificates.crt") // the first place where Go looks
	for _, want := range []string{"ISRG Root X1", "Amazon Root CA 1", "DigiCert Global Root G2"} {
		equal(t, want, slices.Contains(authorities, want), true)
	}
	if architecture == runtime.GOARCH {
		runEntryPoint(t, root, file.Config, version)
	}
}

func compareWithDockerfile(t *testing.T, config v1.Config) {
	t.Helper()
	dockerfile, err := os.ReadFile(source + "/Dockerfile")
	must(t, err)
	list := func(words []string) string {
		text, err := json.Marshal(words)
		must(t, err)
		return strings.ReplaceAll(string(text), ",", ", ")
	}
	lines := []string{"USER " + config.User, "ENV " + strings.Join(config.Env, " "), "ENTRYPOINT " + list(config.Entrypoint), "CMD " + list(config.Cmd)}
	for port := range config.ExposedPorts {
		lines = append(lines, "EXPOSE "+strings.TrimSuffix(port, "/tcp"))
	}
	for _, line := range lines {
		equal(t, "the Dockerfile has "+line, strings.Contains(string(dockerfile), "\n"+line+"\n"), true)
	}
}

// runEntryPoint runs it as the image's user, with the image as the whole file system. So the time
// zones can only be the binary's own.
func runEntryPoint(t *testing.T, root string, config v1.Config, version string) {
	t.Helper()
	var user, group uint32
	_, err := fmt.Sscanf(config.User, "%d:%d", &user, &group)
	must(t, err)
	must(t, os.Chmod(root, 0o755))
	confined := &syscall.SysProcAttr{Chroot: root, Credential: &syscall.Credential{Uid: user, Gid: group}}
	if os.Getuid() != 0 {
		confined.Cloneflags, confined.Credential.NoSetGroups = syscall.CLONE_NEWUSER, true
		confined.UidMappings = []syscall.SysProcIDMap{{ContainerID: int(user), HostID: os.Getuid(), Size: 1}}
		confined.GidMappings = []syscall.SysProcIDMap{{ContainerID: int(group), HostID: os.Getgid(), Size: 1}}
	}
	const settings = "{kafka: {brokers: ['127.0.0.1:9092']}, redis: {url: 'redis://127.0.0.1'}, rules: [{name: a, topic: b, time_zone: %s}]}"
	for file, zone := range map[string]string{"/tmp/good.yaml": "Asia/Kathmandu", "/tmp/bad.yaml": "Asia/Katmando"} {
		must(t, os.WriteFile(root+file, fmt.Appendf(nil, settings, zone), 0o644))
		must(t, os.Chmod(root+file, 0o644))
	}
	for args, want := range map[string]string{
		"version": "sigmawatch " + version + " (",
		"check --offline --config /tmp/good.yaml": "valid, with 1 rule",
		"check --offline --config /tmp/bad.yaml":  "rules[0].time_zone",
		strings.Join(config.Cmd, " "):             "/etc/sigmawatch/config.yaml: no such file",
	} {
		cmd := exec.CommandContext(t.Context(), config.Entrypoint[0], strings.Fields(args)...)
		cmd.Dir, cmd.Env, cmd.SysProcAttr = "/", config.Env, confined
		if output, err := cmd.CombinedOutput(); !strings.Contains(string(output), want) {
			t.Errorf("%s: %v\n%s\nwant %q (this needs root, or user namespaces)", args, err, output, want)
		}
	}
}

// digestOfACopy builds in another directory, outside git, and with other settings for Go.
func digestOfACopy(t *testing.T, version string) v1.Hash {
	t.Helper()
	copied, unpacked := t.TempDir(), t.TempDir()
	if output, err := exec.Command("cp", "-R", source+"/go.mod", source+"/go.sum", source+"/cmd", source+"/internal", copied).CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	t.Setenv("GOFLAGS", "-tags=other")
	t.Setenv("GOAMD64", "v3")
	path := filepath.Join(copied, "dist", "image.tar")
	_, err := options{source: copied, file: path, platforms: *platforms, version: version}.run(t.Context(), io.Discard)
	must(t, err)
	file, err := os.Open(path)
	must(t, err)
	defer func() { _ = file.Close() }()
	unpack(t, file, unpacked)
	index, err := layout.ImageIndexFromPath(unpacked)
	must(t, err)
	must(t, validate.Index(index))
	manifest, err := index.IndexManifest()
	must(t, err)
	return manifest.Manifests[0].Digest
}

func unpack(t *testing.T, from io.Reader, dir string) {
	t.Helper()
	for entries := tar.NewReader(from); ; {
		header, err := entries.Next()
		if errors.Is(err, io.EOF) {
			return
		}
		must(t, err)
		equal(t, "time of "+header.Name, header.ModTime.Unix(), 0)
		path := filepath.Join(dir, header.Name)
		if header.Typeflag == tar.TypeDir {
			must(t, os.Mkdir(path, 0o700))
		} else {
			content, err := io.ReadAll(entries)
			must(t, err)
			must(t, os.WriteFile(path, content, 0o600))
		}
		must(t, os.Chmod(path, header.FileInfo().Mode()))
	}
}

func authorityNames(t *testing.T, path string) (names []string) {
	t.Helper()
	rest, err := os.ReadFile(path)
	must(t, err)
	for block, rest := pem.Decode(rest); block != nil; block, rest = pem.Decode(rest) {
		certificate, err := x509.ParseCertificate(block.Bytes)
		must(t, err)
		names = append(names, certificate.Subject.CommonName)
	}
	return names
}

func TestMistakesAreRefusedBeforeTheBuild(t *testing.T) {
	address := startRegistry(t, "out of date")
	for want, o := range map[string]options{
		"401 Unauthorized":     {push: address + "/sigmawatch", platforms: "linux/amd64"},
		"expected linux/amd64": {file: t.TempDir() + "/image.tar", platforms: "amd64"},
		"cannot be a tag":      {file: t.TempDir() + "/image.tar", platforms: "linux/amd64", version: "1.0+a"},
	} {
		var progress strings.Builder
		o.source = source
		if _, err := o.run(t.Context(), &progress); err == nil || !strings.Contains(err.Error(), want) || progress.Len() > 0 {
			t.Errorf("%+v: got %v after %q, want %q", o, err, &progress, want)
		}
	}
}

func TestAnImageNamesItsRegistry(t *testing.T) {
	for reference, want := range map[string]string{
		"registry.example/a/b": "registry.example/a/b:1.0", "localhost:5000/ab:two": "localhost:5000/ab:two",
		"sigmawatch": "", "team/sigmawatch": "", "https://registry.example/ab": "", "registry.example/Team": "",
	} {
		got := ""
		if tag, err := parseTag(reference, "1.0"); err == nil {
			got = tag.Name()
		}
		equal(t, reference, got, want)
	}
}
