package test

import (
	"debug/buildinfo"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"testing"
)

// image is the Dockerfile's build stage, run on this machine once for all tests.
var image struct {
	once sync.Once
	dir  string
}

func TestMain(m *testing.M) {
	m.Run()
	_ = os.RemoveAll(image.dir)
}

// instructions returns the arguments of each of the Dockerfile's instructions of one kind.
func instructions(t *testing.T, kind string) []string {
	t.Helper()
	var found []string
	for line := range strings.Lines(strings.ReplaceAll(readFile(t, root, "Dockerfile"), "\\\n", "")) {
		if arguments, ok := strings.CutPrefix(line, kind+" "); ok {
			found = append(found, strings.TrimSpace(arguments))
		}
	}
	return found
}

// binary is the image's: built by the Dockerfile's own command, from only what it copies.
func binary(t *testing.T) string {
	t.Helper()
	image.once.Do(func() {
		var err error
		image.dir, err = os.MkdirTemp("", "sigmawatch-image-") //nolint:usetesting // it outlives this test
		must(t, err)
		for _, arguments := range instructions(t, "COPY") {
			if fields := strings.Fields(arguments); !strings.HasPrefix(arguments, "--from") {
				for _, source := range fields[:len(fields)-1] {
					copyToImage(t, source)
				}
			}
		}
		commands := instructions(t, "RUN")
		build := exec.Command("sh", "-ec", commands[len(commands)-1])
		build.Dir = image.dir
		build.Env = append(os.Environ(), slices.DeleteFunc(instructions(t, "ARG"), func(arg string) bool { return !strings.Contains(arg, "=") })...)
		run(t, build)
	})
	return filepath.Join(image.dir, "consumer")
}

func copyToImage(t *testing.T, source string) {
	t.Helper()
	if !slices.Contains(strings.Fields(readFile(t, root, ".dockerignore")), "!"+source) {
		t.Errorf(".dockerignore keeps %s from the Dockerfile", source)
	}
	must(t, fs.WalkDir(os.DirFS(root), source, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() && !strings.Contains(path, "/testdata/") && !strings.HasSuffix(path, "_test.go") {
			writeFile(t, filepath.Join(image.dir, path), readFile(t, root, path))
		}
		return err
	}))
}

func TestImageIsStaticAndMatchesTheChart(t *testing.T) {
	t.Parallel()
	info, err := buildinfo.ReadFile(binary(t))
	must(t, err)
	equal(t, "built without cgo", slices.Contains(info.Settings, debug.BuildSetting{Key: "CGO_ENABLED", Value: "0"}), true)

	r := render(t)
	version := strings.Fields(run(t, exec.Command(binary(t), "version")))[1]
	equal(t, "default image", r.daemon().Image, "sigmawatch:"+version)
	user := r.pod().SecurityContext
	equal(t, "user", instructions(t, "USER"), []string{fmt.Sprintf("%d:%d", *user.RunAsUser, *user.RunAsGroup)})
	equal(t, "command", instructions(t, "CMD"), []string{`["` + strings.Join(r.daemon().Args, `", "`) + `"]`})

	goVersion := regexp.MustCompile(`(?m)^go (\d+\.\d+)`).FindStringSubmatch(readFile(t, root, "go.mod"))[1]
	if from := instructions(t, "FROM")[0]; !strings.Contains(from, " golang:"+goVersion+" ") {
		t.Errorf("FROM %s, but go.mod asks for Go %s", from, goVersion)
	}
}
