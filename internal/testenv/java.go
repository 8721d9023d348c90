package testenv

import (
	"crypto/sha256"
	_ "embed"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
)

//go:embed pom.xml
var pom []byte

// KafkaClassPath returns the class path of Apache Kafka and its tools. The first call on a machine
// fetches them with mvn, into sigmawatch/ under the user's cache directory.
func KafkaClassPath() (string, error) {
	cache, err := os.UserCacheDir()
	if err != nil {
		return "", err
	}
	digest := sha256.Sum256(pom)
	jars := filepath.Join(cache, "sigmawatch", fmt.Sprintf("kafka-%x", digest[:4]))
	if _, err = os.Stat(jars); err != nil {
		err = fetchJars(jars)
	}
	return filepath.Join(jars, "*"), err
}

// fetchJars fills a directory beside the target and renames it, so a half-done fetch is never used.
func fetchJars(target string) error {
	if err := os.MkdirAll(filepath.Dir(target), 0o755); err != nil {
		return err
	}
	work, err := os.MkdirTemp(filepath.Dir(target), "fetch-")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(work) }()
	if err := os.WriteFile(filepath.Join(work, "pom.xml"), pom, 0o600); err != nil {
		return err
	}
	mvn := exec.Command("mvn", "--batch-mode", "--quiet", "-DoutputDirectory=jars",
		"org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies")
	mvn.Dir = work
	if output, err := mvn.CombinedOutput(); err != nil {
		return fmt.Errorf("fetching Apache Kafka needs Java 17 and Maven: %w\n%s", err, output)
	}
	err = os.Rename(filepath.Join(work, "jars"), target)
	if _, missing := os.Stat(target); missing == nil {
		return nil // perhaps another process was first
	}
	return err
}

// KafkaTool prepares one of Apache Kafka's main classes, such as org.apache.kafka.tools.ConsoleProducer.
func KafkaTool(class string, args ...string) (*exec.Cmd, error) {
	return java(smallJVM(), class, args...)
}

// smallJVM trades peak speed for a quick start and little memory.
func smallJVM() []string {
	return []string{"-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1"}
}

func java(flags []string, class string, args ...string) (*exec.Cmd, error) {
	classPath, err := KafkaClassPath()
	if err != nil {
		return nil, err
	}
	cmd := exec.Command("java", flags...)
	cmd.Args = append(cmd.Args, "-XX:-UsePerfData", "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn", "-cp", classPath, class)
	cmd.Args = append(cmd.Args, args...)
	return cmd, nil
}
