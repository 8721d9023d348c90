//go:build real

package rig

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

// releasedCommit is the release that users upgrade from. Building it needs the repository's history,
// which is why this file has a build tag.
const releasedCommit = "5872a56c3d3522892f09250e25d26afae1cab709"

// StartReleased is Start with the released binary. The config must hold only keys that the release knows.
func (s *Scenario) StartReleased(overrides ...Settings) *Replica {
	s.t.Helper()
	return s.launch(s.command(s.suite.releasedBinary, "run", "--config", s.WriteConfig(overrides...)))
}

// RunReleased is RunAsGiven with the released binary.
func (s *Scenario) RunReleased(args ...string) (stdout, stderr string, status int) {
	s.t.Helper()
	return s.run(s.suite.releasedBinary, args)
}

// releasedBinary is built at the first call on a machine, into sigmawatch/ under the user's cache directory.
func (suite *Suite) releasedBinary() (string, error) {
	suite.buildingRelease.Lock()
	defer suite.buildingRelease.Unlock()
	cache, err := os.UserCacheDir()
	if err != nil {
		return "", err
	}
	binary := filepath.Join(cache, "sigmawatch", "consumer-"+releasedCommit[:7])
	if _, err = os.Stat(binary); err != nil {
		err = buildRelease(binary)
	}
	return binary, err
}

// buildRelease works in a directory beside the target and renames the result, so suites may race to build it.
func buildRelease(target string) error {
	if err := os.MkdirAll(filepath.Dir(target), 0o755); err != nil {
		return err
	}
	work, err := os.MkdirTemp(filepath.Dir(target), "release-")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(work) }()
	goMod, err := exec.Command("go", "env", "GOMOD").Output()
	if err != nil {
		return err
	}
	root := filepath.Dir(strings.TrimSpace(string(goMod)))
	for _, step := range [][]string{
		{"git", "-C", root, "archive", "--output", filepath.Join(work, "source.tar"), releasedCommit},
		{"tar", "-xf", "source.tar"},
		{"go", "build", "-buildvcs=false", "-o", "consumer", "./cmd/consumer"},
	} {
		cmd := exec.Command(step[0], step[1:]...)
		cmd.Dir = work
		if output, err := cmd.CombinedOutput(); err != nil {
			return fmt.Errorf("building the release needs commit %s (in a shallow clone, run `git fetch --unshallow`): %s: %w\n%s",
				releasedCommit, step[0], err, output)
		}
	}
	return os.Rename(filepath.Join(work, "consumer"), target)
}
