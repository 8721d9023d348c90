//go:build registry

package decode

import (
	"bytes"
	"encoding/json"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"testing"
	"time"

	"sigmawatch/internal/config"
	"sigmawatch/internal/decode/registry"
	"sigmawatch/internal/testenv"
)

// Apicurio Registry has the API of Confluent's, and is on Maven Central.
const apicurioVersion = "2.3.1.Final"

func TestRealRegistry(t *testing.T) {
	url, client := startRegistry(t)
	add := func(subject, kind, text string, references map[string]string) string {
		return prefix(register(t, url, subject, kind, text, references))
	}
	add("site-avro", "AVRO", schemaText("site.avsc"), nil)
	add("site-proto", "PROTOBUF", schemaText("plant/site.proto"), nil)
	avro := add("meter-avro", "AVRO", schemaText("meter.avsc"), map[string]string{"plant.Site": "site-avro"})
	proto := add("meter-proto", "PROTOBUF", schemaText("plant/meter.proto"), map[string]string{"plant/site.proto": "site-proto"})
	first := add("evolving", "AVRO", `{"type":"record","name":"R","fields":[{"name":"value","type":"int"}]}`, nil)
	second := add("evolving", "AVRO", `{"type":"record","name":"R","fields":[{"name":"new","type":"long","default":0},{"name":"value","type":"long"}]}`, nil)
	text := add("text", "JSON", `{"$schema":"http://json-schema.org/draft-07/schema#","type":"object"}`, nil)
	primitive := add("key", "AVRO", `{"type":"long"}`, nil)

	meter, message := avro+encoded("avro-meter"), proto+avroLongs(1, 1)+encoded("proto-meter")
	expectAll(t, client, []example{
		{"format: avro, key: [mode, sealed, site.name], value: amps", meter, "BUSY/true/Malmö=21.7"},
		{"format: avro, key: price, value: fee, against: refund", meter, "-123456789012345678901.2345=-0.05~12.5"},
		{"format: avro, value: phases.l2, time: at_ms", meter, "k=2.5@1970-01-02T00:00:00.25Z"},
		{"format: avro, each: feeds, key: name, value: floor", meter, "east=1 west=2"},
		{"format: avro", first + avroLongs(4), "k=4"},
		{"format: avro", second + avroLongs(9, 5), "k=5"},
		{"format: avro", text + `{"value":6}`, "k=6"},
		{"format: avro", prefix(999) + avroLongs(4), "!unknown_schema: schema 999: not in the schema registry"},
		{"format: protobuf, key: serial, value: kw, time: at", message, "18446744073709551615=3.75@1970-01-02T00:00:00.000000001Z"},
		{"format: protobuf, key: [mode, site.name], value: site.floor", message, "BUSY/Malmö=-2"},
		{"format: protobuf, value: phases.l2, against: phases.l1, key: feeds.-3.name", message, "east=0~1.5"},
		{"format: protobuf, value: serial", proto + "\x00" + encoded("proto-key"), "k=77"},
		{"format: protobuf, value: amps", proto + avroLongs(2, 1, 0) + encoded("proto-sample"), "k=21.7"},
	})
	expect(t, client, "", keyed(primitive+avroLongs(7), `{"value":4}`), "7=4")
}

// register returns the schema's id. References map a name to the subject whose first version has it.
func register(t *testing.T, url, subject, kind, text string, references map[string]string) uint32 {
	t.Helper()
	links := []map[string]any{}
	for name, target := range references {
		links = append(links, map[string]any{"name": name, "subject": target, "version": 1})
	}
	body := must(json.Marshal(map[string]any{"schemaType": kind, "schema": text, "references": links}))
	response, err := http.Post(url+"/subjects/"+subject+"/versions", "application/vnd.schemaregistry.v1+json", bytes.NewReader(body))
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = response.Body.Close() }()
	answer := must(io.ReadAll(response.Body))
	var registered struct{ ID uint32 }
	if err := json.Unmarshal(answer, &registered); err != nil || response.StatusCode != http.StatusOK {
		t.Fatalf("registering %s: %s: %.500s", subject, response.Status, answer)
	}
	return registered.ID
}

func startRegistry(t *testing.T) (url string, _ *registry.Client) {
	t.Helper()
	dir := t.TempDir()
	fetch := exec.Command("mvn", "--batch-mode", "--quiet", "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:unpack",
		"-Dartifact=io.apicurio:apicurio-registry-app:"+apicurioVersion+":tar.gz:all", "-DoutputDirectory=.")
	fetch.Dir = dir
	if output, err := fetch.CombinedOutput(); err != nil {
		t.Fatalf("fetching the registry needs Java 17 and Maven: %v\n%s", err, output)
	}
	port := must(testenv.ReservePort())
	t.Cleanup(port.Release)
	server := exec.Command("java", "-XX:TieredStopAtLevel=1", "-Dquarkus.http.host=127.0.0.1", "-Dquarkus.http.port="+strconv.Itoa(port.Number),
		"-jar", "apicurio-registry-app-"+apicurioVersion+"-runner.jar")
	server.Dir, server.Env = dir, []string{"PATH=" + os.Getenv("PATH")}
	process := must(testenv.StartProcess(server, filepath.Join(dir, "log")))
	t.Cleanup(process.Kill)

	url = "http://" + port.Address() + "/apis/ccompat/v6"
	client := must(registry.New(config.SchemaRegistry{URL: url}))
	for deadline := time.Now().Add(5 * time.Minute); ; time.Sleep(200 * time.Millisecond) {
		err := client.Ping(t.Context())
		if err == nil {
			return url, client
		}
		if process.Exited() || time.Now().After(deadline) {
			t.Fatalf("the registry did not start: %v\n%s", err, process.Tail(30))
		}
	}
}
