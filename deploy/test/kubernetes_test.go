//go:build real

package test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
	appsv1 "k8s.io/api/apps/v1"
	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"sigmawatch/internal/testenv"
)

// releasedCommit has the chart and the daemon that users upgrade from.
const releasedCommit = "5872a56c3d3522892f09250e25d26afae1cab709"

func TestKubernetes(t *testing.T) {
	released := t.TempDir()
	run(t, exec.Command("git", "-C", root, "archive", "--output", filepath.Join(released, "source.tar"), releasedCommit))
	run(t, exec.Command("tar", "-C", released, "-xf", filepath.Join(released, "source.tar")))
	c := startControlPlane(t)
	for name, test := range map[string]func(*testing.T, *space, string){
		"lifecycle": testLifecycle, "everything": testEverythingIsAdmitted, "keda": testKEDAKeepsTheReplicas,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, c.createNamespace(t, name), released)
		})
	}
}

// installation is the release "prod", with pods that run.
type installation struct {
	*space
	node    *node
	servers *servers
	values  []string
}

func testLifecycle(t *testing.T, s *space, released string) {
	build := exec.Command("go", "build", "-trimpath", "-buildvcs=false", "-o", "consumer", "./cmd/consumer")
	build.Dir, build.Env = released, append(os.Environ(), "CGO_ENABLED=0")
	run(t, build)
	i := &installation{space: s, servers: startServers(t, testenv.Security{Users: map[string]string{"watcher": "s3cret"}})}
	i.node = startNode(t, s, map[string]string{"sigmawatch:0.1.0": filepath.Join(released, "consumer"), render(t).daemon().Image: binary(t)})
	i.servers.createTopics(t, "sensors", "anomalies")
	must(t, s.change(http.MethodPost, "secrets", "{metadata: {name: login}, stringData: {username: watcher, password: s3cret}}"))
	i.values = []string{i.servers.values(), readFile(t, "testdata/released.yaml")}

	t.Log("the released chart learns a key")
	s.mustHelm(t, []string{"install", "prod", released + "/deploy/helm/sigmawatch"}, i.values...)
	old := i.awaitPods(t, 2)
	i.servers.produceCalm(t, "pump-07")

	t.Log("an upgrade whose pods cannot start leaves the old ones replaceable")
	s.mustHelm(t, []string{"upgrade", "prod", chart, "--no-hooks"}, append(i.values, "image: {tag: absent}")...)
	must(t, s.change(http.MethodDelete, "pods/"+old[0], ""))
	i.awaitReady(t, 2)

	t.Log("an upgrade with the same values carries on")
	s.mustHelm(t, []string{"upgrade", "prod", chart}, i.values...)
	running := i.awaitPods(t, 2)
	i.expectAlert(t, "pump-07")

	i.badUpgrades(t, running)

	t.Log("a rollback ends the rollout")
	s.mustHelm(t, []string{"rollback", "prod", "3", "--force-conflicts"}) // Helm 4 takes back the replicas only so
	i.awaitPods(t, 2)
	i.servers.produceCalm(t, "pump-08")
	i.expectAlert(t, "pump-08")

	t.Log("the next upgrade drops the ConfigMaps that no pod mounts")
	s.mustHelm(t, []string{"upgrade", "prod", chart}, i.values...)
	equal(t, "ConfigMaps: the daemon's and the dashboard", len(s.names(t, "configmaps")), 2)

	t.Log("an uninstall leaves nothing, not even after a test and a failed check")
	if output := s.mustHelm(t, []string{"test", "prod", "--logs"}); !strings.Contains(output, "valid, with 1 rule") {
		t.Errorf("helm test does not show the check's report:\n%s", output)
	}
	i.expectRefusal(t, "upgrade")
	i.uninstall(t)

	t.Log("an install is checked too")
	i.expectRefusal(t, "install")
	i.uninstall(t)
}

func (i *installation) badUpgrades(t *testing.T, running []string) {
	t.Helper()
	t.Log("a config that the daemon refuses fails the upgrade, and changes nothing")
	before := i.deployment(t, fullName).Generation
	i.expectRefusal(t, "upgrade")
	equal(t, "the Deployment's generation", i.deployment(t, fullName).Generation, before)
	equal(t, "pods", i.awaitPods(t, 2), running)

	t.Log("one that only the stored state refuses halts the rollout")
	i.mustHelm(t, []string{"upgrade", "prod", chart}, append(i.values, "config: {rules: [{name: readings, topic: sensors, transform: diff}]}")...)
	eventually(t, func() error {
		for _, pod := range i.daemons(t) {
			if log := i.node.log(&pod); strings.Contains(log, "error: ") && strings.Contains(log, "transform") {
				return nil
			}
		}
		return errors.New("no new pod has exited with the reason")
	})

	t.Log("the running release can still restart and scale")
	must(t, i.change(http.MethodDelete, "pods/"+running[0], ""))
	i.awaitReady(t, 2)
	// While a rollout is halted, the Deployment shares new replicas between the revisions.
	i.scale(t, fullName, 4)
	eventually(t, func() error { return want("more pods are ready", len(i.readyPods(t)) > 2, true) })
}

func (i *installation) expectRefusal(t *testing.T, command string) {
	t.Helper()
	const mistyped = "config: {rules: [{name: readings, topic: sensors, time_zone: Europe/Berlln}]}"
	output, err := i.helm(t, []string{command, "prod", chart}, append(i.values, mistyped)...)
	if err == nil || !strings.Contains(output, "rules[0].time_zone") || !strings.Contains(output, "expected an IANA zone") {
		t.Fatalf("helm %s should fail with the daemon's message: %v\n%s", command, err, output)
	}
}

func (i *installation) uninstall(t *testing.T) {
	t.Helper()
	i.mustHelm(t, []string{"uninstall", "prod"})
	i.awaitOnly(t, "secrets/login", "serviceaccounts/default")
}

// expectAlert sends one reading, so the alert rests on what was learned before.
func (i *installation) expectAlert(t *testing.T, key string) {
	t.Helper()
	i.servers.produce(t, key, `{"value": 5000}`)
	consumer, err := i.servers.kafka.Client(kgo.ConsumeTopics("anomalies"))
	must(t, err)
	defer consumer.Close()
	ctx, cancel := context.WithTimeout(t.Context(), 90*time.Second)
	defer cancel()
	for ctx.Err() == nil {
		for _, record := range consumer.PollFetches(ctx).Records() {
			var event struct {
				Type, Key string
				Value     float64
			}
			must(t, json.Unmarshal(record.Value, &event))
			if event.Type == "anomaly" && event.Key == key && event.Value == 5000 {
				return
			}
		}
	}
	t.Fatal("no alert for", key)
}

// testEverythingIsAdmitted has no node, so its pods stay pending.
func testEverythingIsAdmitted(t *testing.T, s *space, _ string) {
	err := s.change(http.MethodPost, "pods", "{metadata: {name: plain}, spec: {containers: [{name: a, image: a}]}}")
	equal(t, "the standard is enforced", strings.Contains(fmt.Sprint(err), "violates PodSecurity"), true)

	must(t, s.request(http.MethodPost, "/apis/scheduling.k8s.io/v1/priorityclasses", "{metadata: {name: streams}, value: 1}", nil))
	s.createNamespace(t, "monitoring")
	values := readFile(t, "testdata/everything.yaml")
	s.mustHelm(t, []string{"install", "1st-plant", chart, "--no-hooks"}, values)
	eventually(t, func() error { return want("pods", len(s.daemons(t)), 1) })
	for _, login := range []string{"testdata/oauth.yaml", "testdata/msk.yaml"} {
		s.mustHelm(t, []string{"upgrade", "1st-plant", chart, "--no-hooks"}, readFile(t, login))
	}
	s.mustHelm(t, []string{"uninstall", "1st-plant"})
	s.awaitOnly(t, "serviceaccounts/default")
}

// Helm 4 applies on the server, and Helm 3 and the releases that it made on the client.
func testKEDAKeepsTheReplicas(t *testing.T, s *space, released string) {
	for name, apply := range map[string]string{"server": "--server-side=true", "client": "--server-side=false"} {
		deployment := name + "-sigmawatch"
		after := func(what string, replicas int32, args ...string) {
			s.mustHelm(t, append(args, "--no-hooks", apply))
			equal(t, name+": replicas after "+what, *s.deployment(t, deployment).Spec.Replicas, replicas)
		}
		after("the install", 3, "install", name, released+"/deploy/helm/sigmawatch", "--set", "replicaCount=3")
		after("turning KEDA on", 3, "upgrade", name, chart, "--reuse-values", "--set", "keda.enabled=true")
		after("another upgrade", 3, "upgrade", name, chart, "--set", "keda.enabled=true")
		s.scale(t, deployment, 4) // as the autoscaler does
		after("an upgrade once KEDA has scaled", 4, "upgrade", name, chart, "--set", "keda.enabled=true")
		after("yet another", 4, "upgrade", name, chart, "--set", "keda.enabled=true")
		after("its rollback", 4, "rollback", name)
	}
}

func want[T comparable](what string, got, wanted T) error {
	if got != wanted {
		return fmt.Errorf("%s: got %v, want %v", what, got, wanted)
	}
	return nil
}

func (s *space) deployment(t *testing.T, name string) (deployment appsv1.Deployment) {
	t.Helper()
	must(t, s.get("deployments/"+name, &deployment))
	return deployment
}

func (s *space) scale(t *testing.T, name string, replicas int) {
	t.Helper()
	must(t, s.change(http.MethodPatch, "deployments/"+name+"/scale", fmt.Sprintf(`{"spec": {"replicas": %d}}`, replicas)))
}

func (s *space) daemons(t *testing.T) []corev1.Pod {
	t.Helper()
	var pods corev1.PodList
	must(t, s.get("pods", &pods))
	return slices.DeleteFunc(pods.Items, func(pod corev1.Pod) bool { return pod.Labels["app.kubernetes.io/component"] != "daemon" })
}

func (s *space) readyPods(t *testing.T) (names []string) {
	t.Helper()
	for _, pod := range s.daemons(t) {
		if pod.DeletionTimestamp == nil && slices.ContainsFunc(pod.Status.Conditions, func(c corev1.PodCondition) bool {
			return c.Type == corev1.PodReady && c.Status == corev1.ConditionTrue
		}) {
			names = append(names, pod.Name)
		}
	}
	return names
}

// awaitReady waits for that many ready pods, whatever others there are.
func (s *space) awaitReady(t *testing.T, count int) {
	t.Helper()
	eventually(t, func() error { return want("ready pods", len(s.readyPods(t)), count) })
}

// awaitPods waits until a rollout has ended with that many pods, and returns their names.
func (s *space) awaitPods(t *testing.T, count int) (names []string) {
	t.Helper()
	eventually(t, func() error {
		deployment := s.deployment(t, fullName)
		names = s.readyPods(t)
		return errors.Join(
			want("generation", deployment.Status.ObservedGeneration, deployment.Generation),
			want("replicas", int(deployment.Status.Replicas), count),
			want("updated replicas", int(deployment.Status.UpdatedReplicas), count),
			want("pods", len(s.daemons(t)), count),
			want("ready pods", len(names), count))
	})
	return names
}

func (s *space) names(t *testing.T, kind string) (names []string) {
	t.Helper()
	var list metav1.PartialObjectMetadataList
	must(t, s.get(kind, &list))
	for _, object := range list.Items {
		names = append(names, kind+"/"+object.Name)
	}
	return names
}

// awaitOnly waits until the namespace holds nothing else.
func (s *space) awaitOnly(t *testing.T, objects ...string) {
	t.Helper()
	eventually(t, func() error {
		var left []string
		for kind := range apiGroups {
			left = append(left, s.names(t, kind)...)
		}
		slices.Sort(left)
		return want("objects", strings.Join(left, " "), strings.Join(objects, " "))
	})
}
