package testenv

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/sasl/scram"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func strictest(t *testing.T) Security {
	authority, err := NewAuthority(t.TempDir())
	must(t, err)
	return Security{TLS: authority, ClientCert: true, Users: map[string]string{"reader": "secret"}}
}

func TestKafkaKeepsItsDataAcrossARestart(t *testing.T) {
	kafka, err := StartKafka(KafkaOptions{Real: Real(), Security: strictest(t)})
	must(t, err)
	defer kafka.Close()
	client, err := kafka.Client(kgo.AllowAutoTopicCreation(), kgo.SASL(scram.Auth{User: "reader", Pass: "secret"}.AsSha512Mechanism()))
	must(t, err)
	defer client.Close()
	ctx, cancel := context.WithTimeout(t.Context(), startLimit)
	defer cancel()
	must(t, client.ProduceSync(ctx, &kgo.Record{Topic: "kept", Value: []byte("before")}).FirstErr())

	kafka.Stop(0)
	must(t, kafka.Start(0))

	client.AddConsumeTopics("kept")
	if records := client.PollFetches(ctx).Records(); len(records) != 1 || string(records[0].Value) != "before" {
		t.Errorf("after the restart the topic holds %v", records)
	}
}

func TestRedisKeepsItsDataAcrossARestart(t *testing.T) {
	server, err := StartRedis(RedisOptions{Real: Real(), Security: strictest(t)})
	must(t, err)
	defer server.Close()
	client := server.Client()
	defer func() { _ = client.Close() }()
	must(t, client.Set(t.Context(), "kept", "before", 0).Err())

	server.Stop()
	must(t, server.Start())

	if value, err := client.Get(t.Context(), "kept").Result(); value != "before" {
		t.Errorf("after the restart the key holds %q (%v)", value, err)
	}
}

// The test runs itself as the parent. The child shares the parent's stdout, which therefore ends
// only when both have.
func TestAChildEndsWithItsKilledParent(t *testing.T) {
	if log := os.Getenv("TEST_CHILD_LOG"); log != "" {
		sleep := exec.Command("sleep", "600")
		sleep.Stdout = os.Stdout
		child, err := StartProcess(sleep, log)
		must(t, err)
		fmt.Println("started")
		child.Wait()
		return
	}
	parent := exec.Command(os.Args[0], "-test.run", t.Name())
	parent.Env = append(os.Environ(), "TEST_CHILD_LOG="+filepath.Join(t.TempDir(), "log"))
	pipe, stdout, err := os.Pipe()
	must(t, err)
	parent.Stdout = stdout
	must(t, parent.Start())
	must(t, stdout.Close())
	must(t, pipe.SetReadDeadline(time.Now().Add(time.Minute)))
	if line, err := bufio.NewReader(pipe).ReadString('\n'); line != "started\n" {
		t.Fatalf("the parent said %q (%v)", line, err)
	}
	must(t, parent.Process.Kill())
	_ = parent.Wait()
	if _, err := io.ReadAll(pipe); err != nil {
		t.Errorf("the child lives on: %v", err)
	}
}
