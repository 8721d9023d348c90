//go:build real

package e2e

import (
	"bytes"
	"fmt"
	"os/exec"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"

	"sigmawatch/internal/testenv"
	"sigmawatch/test/rig"
)

// pipe gives a console producer one value on each line.
func pipe(t *testing.T, producer *exec.Cmd, records []*kgo.Record) {
	t.Helper()
	var lines []byte
	for _, record := range records {
		lines = fmt.Appendf(lines, "%s\n", record.Value)
	}
	producer.Stdin = bytes.NewReader(lines)
	if output, err := producer.CombinedOutput(); err != nil {
		t.Fatalf("%s: %v\n%s", producer.Path, err, output)
	}
}

func TestCodecsOfKcat(t *testing.T) {
	testCodecs(t, func(s *rig.Scenario, codec string, records []*kgo.Record) {
		pipe(t, exec.CommandContext(s.Context(), "kcat", "-P", "-b", s.Kafka.Brokers[0], "-t", s.Input, "-X", "compression.codec="+codec), records)
	})
}

func TestCodecsOfTheJavaProducer(t *testing.T) {
	testCodecs(t, func(s *rig.Scenario, codec string, records []*kgo.Record) {
		producer, err := testenv.KafkaTool("org.apache.kafka.tools.ConsoleProducer",
			"--bootstrap-server", s.Kafka.Brokers[0], "--topic", s.Input, "--compression-codec", codec, "--batch-size", "100000")
		rig.Must(t, err)
		pipe(t, producer, records)
	})
}
