// Command servers runs Apache Kafka and redis-server on loopback until it is interrupted, for trying things by hand.
package main

import (
	"context"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"sigmawatch/internal/testenv"
)

func main() {
	brokers := flag.Int("brokers", 1, "the number of Kafka brokers")
	fetch := flag.Bool("fetch", false, "only fetch Apache Kafka, and print its class path")
	flag.Parse()
	if err := run(*brokers, *fetch); err != nil {
		fmt.Fprintln(os.Stderr, "error:", err)
		os.Exit(1)
	}
}

func run(brokers int, fetch bool) error {
	if fetch {
		classPath, err := testenv.KafkaClassPath()
		if err == nil {
			fmt.Println(classPath)
		}
		return err
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	fmt.Fprintln(os.Stderr, "Starting Apache Kafka and redis-server.")
	redis, err := testenv.StartRedis(testenv.RedisOptions{Real: true})
	if err != nil {
		return err
	}
	defer redis.Close()
	kafka, err := testenv.StartKafka(testenv.KafkaOptions{Real: true, Brokers: brokers})
	if err != nil {
		return err
	}
	defer kafka.Close()
	fmt.Printf("export SIGMAWATCH_KAFKA__BROKERS=%s\nexport SIGMAWATCH_REDIS__URL=%s\n", strings.Join(kafka.Brokers, ","), redis.URL())
	fmt.Fprintln(os.Stderr, "Ready. Ctrl-C stops both and removes their data.")
	<-ctx.Done()
	return nil
}
