// Package rig runs the real binary as a process, on the servers of package testenv, and looks at it
// only from outside: through Kafka (with franz-go), Redis, HTTP, its log and its exit status.
package rig

import (
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"sigmawatch/internal/testenv"
)

// Suite is what the tests of one run share: the binary and a Kafka cluster, each made at first use.
type Suite struct {
	binary    func() (string, error)
	kafka     func() (*testenv.Kafka, error)
	scenarios atomic.Int64

	buildingRelease sync.Mutex // or each parallel test would compile it anew

	closeBinary, closeKafka func()
}

// NewSuite starts nothing yet.
func NewSuite() *Suite {
	suite := &Suite{closeBinary: func() {}, closeKafka: func() {}}
	suite.binary = sync.OnceValues(func() (string, error) {
		dir, err := os.MkdirTemp("", "sigmawatch-binary-")
		if err != nil {
			return "", err
		}
		suite.closeBinary = func() { _ = os.RemoveAll(dir) }
		binary := filepath.Join(dir, "consumer")
		return binary, build(binary)
	})
	suite.kafka = sync.OnceValues(func() (*testenv.Kafka, error) {
		kafka, err := testenv.StartKafka(testenv.KafkaOptions{Real: testenv.Real()})
		if err == nil {
			suite.closeKafka = kafka.Close
		}
		return kafka, err
	})
	return suite
}

// Close is for after the last test.
func (suite *Suite) Close() {
	suite.closeBinary()
	suite.closeKafka()
}

// build compiles the binary, with the race detector if the tests have it.
func build(binary string) error {
	goMod, err := exec.Command("go", "env", "GOMOD").Output()
	if err != nil {
		return err
	}
	root := filepath.Dir(strings.TrimSpace(string(goMod)))
	// go test keeps a result until a file that the test looked at changes. It cannot see what go build reads.
	for _, source := range []string{"cmd", "internal", "go.mod"} {
		if err := filepath.WalkDir(filepath.Join(root, source), func(_ string, _ fs.DirEntry, err error) error { return err }); err != nil {
			return err
		}
	}
	info, ok := debug.ReadBuildInfo()
	race := ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
	cmd := exec.Command("go", "build", "-buildvcs=false", fmt.Sprint("-race=", race), "-o", binary, "./cmd/consumer")
	cmd.Dir = root
	if output, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("building the binary: %w\n%s", err, output)
	}
	return nil
}

// StartKafka starts a cluster for one test alone, which may then stop it or secure it. It is real if the suite's is.
func StartKafka(t *testing.T, options testenv.KafkaOptions) *testenv.Kafka {
	t.Helper()
	options.Real = testenv.Real()
	kafka, err := testenv.StartKafka(options)
	Must(t, err)
	t.Cleanup(kafka.Close)
	return kafka
}

// StartRedis is StartKafka for Redis.
func StartRedis(t *testing.T, options testenv.RedisOptions) *testenv.Redis {
	t.Helper()
	options.Real = testenv.Real()
	server, err := testenv.StartRedis(options)
	Must(t, err)
	t.Cleanup(server.Close)
	return server
}

// Must ends the test at an error.
func Must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// EachDelivery runs a test once for each value of output.delivery, in parallel with other tests.
func EachDelivery(t *testing.T, test func(t *testing.T, delivery string)) {
	t.Parallel()
	for _, delivery := range []string{AtLeastOnce, ExactlyOnce} {
		t.Run(delivery, func(t *testing.T) {
			t.Parallel()
			test(t, delivery)
		})
	}
}
