// Package e2e tests the binary from outside. The same tests run on embedded servers and, with
// TEST_SERVERS=real, on Apache Kafka and redis-server. CONTRIBUTING.md has the commands.
package e2e

import (
	"flag"
	"testing"

	"sigmawatch/test/rig"
)

var suite = rig.NewSuite()

func TestMain(m *testing.M) {
	// The tests mostly wait, so more of them than there are cores can run at once. -parallel overrides this.
	_ = flag.Set("test.parallel", "6")
	defer suite.Close()
	m.Run()
}
