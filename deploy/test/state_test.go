package test

import (
	"encoding/json"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	corev1 "k8s.io/api/core/v1"

	"sigmawatch/internal/testenv"
)

// fakeKubectl answers `get` with the file $DEPLOYMENT, and prints the overrides of a `run`.
const fakeKubectl = `kubectl() {
  for word; do
    case $word in
      get) cat "$DEPLOYMENT" ;;
      --overrides=*) printf %s "${word#*=}" ;;
    esac
  done
}
`

// statePod is the pod that the shell function of docs/deploying.md asks for.
func statePod(t *testing.T, r *release, args ...string) *corev1.PodSpec {
	t.Helper()
	function := regexp.MustCompile(`(?ms)^state\(\) \{.*?^\}\n`).FindString(readFile(t, root, "docs/deploying.md"))
	deployment, err := json.Marshal(r.deployment)
	must(t, err)
	shell := exec.Command("sh", append([]string{"-c", fakeKubectl + function + `state "$@"`, "sh"}, args...)...)
	shell.Env = append(shell.Environ(), "DEPLOYMENT="+writeFile(t, filepath.Join(t.TempDir(), "deployment.json"), string(deployment)))
	var pod corev1.Pod
	decodeStrictly(t, run(t, shell), &pod)
	return &pod.Spec
}

func TestTheDocumentedPodChangesTheStateOfAStoppedGroup(t *testing.T) {
	t.Parallel()
	s := startServers(t, testenv.Security{})
	s.createTopics(t, "sensors", "anomalies")
	r, held := render(t, s.values(), "existingSecrets: {redis: {url: {name: redis}}}"), secrets{"redis/url": s.redis.URL()}
	p := startReplica(t, r, held)
	s.produceAnomaly(t, "pump 07")
	p.awaitMetric(t, firstAnomaly)
	p.terminate(t)

	state := func(input string, args ...string) string {
		pod := statePod(t, r, args...)
		equal(t, "probes, which nothing would answer", pod.Containers[0].LivenessProbe == nil && pod.Containers[0].ReadinessProbe == nil, true)
		c := newContainer(t, r, pod, held)
		cmd := c.command(t, c.args...)
		cmd.Stdin = strings.NewReader(input)
		return run(t, cmd)
	}
	before, backup := state("", "get", "pump 07", "--json"), state("", "export")
	state("", "reset", "pump 07", "--yes")
	equal(t, "keys after the reset", state("", "list", "--json"), "")
	state(backup, "import", "-", "--yes")
	equal(t, "keys after the import", state("", "list", "--json"), before)
}
