//go:build real

package test

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"os/exec"
	"path/filepath"
	"sync"
	"syscall"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/types"

	"sigmawatch/internal/testenv"
)

// node stands in for the scheduler and a kubelet. It runs each admitted pod of a namespace as a
// process, reports its state, and serves its log. It never restarts one.
type node struct {
	space  *space
	dir    string
	images map[string]string // to their binaries

	lock sync.Mutex
	pods map[types.UID]*podProcess
}

type podProcess struct {
	name     string
	port     *testenv.Port
	process  *testenv.Process
	reported string
	stopping bool
}

func startNode(t *testing.T, s *space, images map[string]string) *node {
	t.Helper()
	n := &node{space: s, dir: t.TempDir(), images: images, pods: map[types.UID]*podProcess{}}
	logs := http.NewServeMux()
	logs.HandleFunc("/containerLogs/{namespace}/{pod}/{container}", n.serveLog)
	server := httptest.NewTLSServer(logs)
	t.Cleanup(server.Close)
	must(t, s.request(http.MethodPost, "/api/v1/nodes", fmt.Sprintf(`
metadata: {name: %s}
status: {addresses: [{type: InternalIP, address: 127.0.0.1}], daemonEndpoints: {kubeletEndpoint: {Port: %d}}}`,
		s.name, server.Listener.Addr().(*net.TCPAddr).Port), nil))

	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	var lastErr error
	running.Go(func() {
		for ; ctx.Err() == nil; time.Sleep(200 * time.Millisecond) {
			lastErr = cmp.Or(n.syncAll(), lastErr) // tried again, as a kubelet would
		}
	})
	t.Cleanup(func() {
		cancel()
		running.Wait()
		for _, p := range n.pods {
			p.process.Kill()
			p.port.Release()
			if t.Failed() {
				t.Logf("%s:\n%s", p.name, p.process.Tail(10))
			}
		}
		if t.Failed() {
			t.Log("the node's last error:", lastErr)
		}
	})
	return n
}

func (n *node) serveLog(w http.ResponseWriter, r *http.Request) {
	var pod corev1.Pod
	if err := n.space.get("pods/"+r.PathValue("pod"), &pod); err != nil {
		http.Error(w, err.Error(), http.StatusNotFound)
		return
	}
	_, _ = fmt.Fprint(w, n.log(&pod))
}

func (n *node) log(pod *corev1.Pod) string {
	n.lock.Lock()
	defer n.lock.Unlock()
	if p := n.pods[pod.UID]; p != nil {
		return p.process.Log()
	}
	return ""
}

func (n *node) syncAll() error {
	var pods corev1.PodList
	err := n.space.get("pods", &pods)
	for i := range pods.Items {
		err = errors.Join(err, n.sync(&pods.Items[i]))
	}
	return err
}

func (n *node) sync(pod *corev1.Pod) error {
	p, resource := n.pods[pod.UID], "pods/"+pod.Name
	switch {
	case pod.DeletionTimestamp != nil && (p == nil || p.process.Exited()):
		return n.space.change(http.MethodDelete, resource, fmt.Sprintf("{gracePeriodSeconds: 0, preconditions: {uid: %q}}", pod.UID))
	case pod.DeletionTimestamp != nil:
		if !p.stopping { // a second signal would cut the last checkpoint short
			p.process.Signal(syscall.SIGTERM)
		}
		p.stopping = true
		return nil
	case pod.Spec.NodeName == "":
		return n.space.change(http.MethodPost, resource+"/binding", fmt.Sprintf("{metadata: {name: %q}, target: {name: %s}}", pod.Name, n.space.name))
	case p == nil:
		return n.start(pod)
	}
	status := p.status(pod)
	if status == p.reported {
		return nil
	}
	err := n.space.change(http.MethodPatch, resource+"/status", status)
	if err == nil {
		p.reported = status
	}
	return err
}

// start departs from the pod in one thing: it listens on a free port of loopback.
func (n *node) start(pod *corev1.Pod) error {
	dir := filepath.Join(n.dir, string(pod.UID))
	c, err := prepareContainer(dir, &pod.Spec, n.space.data)
	if err != nil {
		return err
	}
	binary, exists := n.images[pod.Spec.Containers[0].Image]
	if !exists {
		return fmt.Errorf("there is no image %s", pod.Spec.Containers[0].Image)
	}
	p := &podProcess{name: pod.Name}
	if p.port, err = testenv.ReservePort(); err != nil {
		return err
	}
	cmd := exec.Command(binary, c.args...)
	cmd.Env = append(cmd.Env, c.env...)
	cmd.Env = append(cmd.Env, "SIGMAWATCH_HTTP__LISTEN="+p.port.Address())
	if p.process, err = testenv.StartProcess(cmd, filepath.Join(dir, "log")); err != nil {
		p.port.Release()
		return err
	}
	n.lock.Lock()
	defer n.lock.Unlock()
	n.pods[pod.UID] = p
	return nil
}

// status is a patch for the pod's.
func (p *podProcess) status(pod *corev1.Pod) string {
	phase, ready := corev1.PodRunning, corev1.ConditionFalse
	switch probe := pod.Spec.Containers[0].ReadinessProbe; {
	case p.process.Exited() && pod.Spec.RestartPolicy == corev1.RestartPolicyNever:
		if phase = corev1.PodFailed; p.process.Wait().Success() {
			phase = corev1.PodSucceeded
		}
	case !p.process.Exited() && probe != nil:
		if _, err := get("http://"+p.port.Address()+probe.HTTPGet.Path, http.StatusOK); err == nil {
			ready = corev1.ConditionTrue
		}
	}
	return fmt.Sprintf(`{"status": {"phase": %q, "conditions": [{"type": "Ready", "status": %q}]}}`, phase, ready)
}

// data is a lookup in the namespace.
func (s *space) data(kind, name string) (map[string]string, error) {
	if kind == "configmaps" {
		var configMap corev1.ConfigMap
		err := s.get(kind+"/"+name, &configMap)
		return configMap.Data, err
	}
	var secret corev1.Secret
	err := s.get(kind+"/"+name, &secret)
	data := map[string]string{}
	for key, content := range secret.Data {
		data[key] = string(content)
	}
	return data, err
}
