package test

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"

	"sigmawatch/internal/config"
	"sigmawatch/internal/testenv"
)

// secrets maps "NAME/KEY" to the content of that key of that Secret.
type secrets map[string]string

// everySecret gives each key that the daemon's pod asks for its own name as content.
func everySecret(r *release) secrets {
	all := secrets{}
	for _, variable := range r.daemon().Env {
		if from := variable.ValueFrom; from != nil {
			name := from.SecretKeyRef.Name + "/" + from.SecretKeyRef.Key
			all[name] = name
		}
	}
	for _, volume := range r.pod().Volumes {
		for _, name := range projectedFiles(volume) {
			all[name] = name
		}
	}
	return all
}

// projectedFiles maps each file of a volume to the "NAME/KEY" that it comes from.
func projectedFiles(volume corev1.Volume) map[string]string {
	if volume.Projected == nil {
		return nil
	}
	files := map[string]string{}
	for _, source := range volume.Projected.Sources {
		if source.Secret == nil {
			continue
		}
		for _, item := range source.Secret.Items {
			files[item.Path] = source.Secret.Name + "/" + item.Key
		}
	}
	return files
}

// lookup gives the data of a ConfigMap or a Secret.
type lookup func(kind, name string) (map[string]string, error)

// beside finds the release's ConfigMap and these Secrets.
func (s secrets) beside(r *release) lookup {
	return func(kind, name string) (map[string]string, error) {
		if kind == "configmaps" {
			if name != r.config.Name {
				return nil, fmt.Errorf("there is no ConfigMap %s", name)
			}
			return r.config.Data, nil
		}
		data := map[string]string{}
		for path, content := range s {
			if key, ok := strings.CutPrefix(path, name+"/"); ok {
				data[key] = content
			}
		}
		return data, nil
	}
}

func (find lookup) secret(path string) (string, error) {
	name, key, _ := strings.Cut(path, "/")
	data, err := find("secrets", name)
	content, exists := data[key]
	if !exists {
		return "", errors.Join(err, fmt.Errorf("there is no Secret key %s", path))
	}
	return content, nil
}

// container does the kubelet's work for a pod's one container: its volumes become files under dir,
// and the paths in its arguments and variables move there too.
type container struct {
	pod       *corev1.PodSpec
	dir       string
	args, env []string
}

func newContainer(t *testing.T, r *release, pod *corev1.PodSpec, s secrets) *container {
	t.Helper()
	c, err := prepareContainer(t.TempDir(), pod, s.beside(r))
	must(t, err)
	return c
}

// prepareContainer fails where a pod would stay pending.
func prepareContainer(dir string, pod *corev1.PodSpec, find lookup) (*container, error) {
	c := &container{pod: pod, dir: dir}
	c.env = []string{"TMPDIR=" + c.relocate("/tmp")} // which exists only if it is mounted
	for _, arg := range pod.Containers[0].Args {
		c.args = append(c.args, c.relocate(arg))
	}
	for _, variable := range pod.Containers[0].Env {
		value := c.relocate(variable.Value)
		if from := variable.ValueFrom; from != nil {
			var err error
			if value, err = find.secret(from.SecretKeyRef.Name + "/" + from.SecretKeyRef.Key); err != nil {
				return nil, err
			}
		}
		c.env = append(c.env, variable.Name+"="+value)
	}
	return c, c.mount(find)
}

func (c *container) relocate(text string) string {
	if strings.HasPrefix(text, "/") {
		return c.dir + text
	}
	return text
}

// mount writes the volumes' files. Calling it again is what the kubelet does when a Secret changes.
func (c *container) mount(find lookup) error {
	volumes := map[string]corev1.Volume{}
	for _, volume := range c.pod.Volumes {
		volumes[volume.Name] = volume
	}
	for _, mount := range c.pod.Containers[0].VolumeMounts {
		volume, exists := volumes[mount.Name]
		if !exists || mount.SubPath != "" {
			return fmt.Errorf("the mount %s has no volume, or a subPath, which is never updated", mount.Name)
		}
		files, err := volumeFiles(volume, find)
		err = errors.Join(err, os.MkdirAll(c.relocate(mount.MountPath), 0o700))
		for file, content := range files {
			err = errors.Join(err, replaceFile(filepath.Join(c.dir, mount.MountPath, file), content))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func volumeFiles(volume corev1.Volume, find lookup) (files map[string]string, err error) {
	if volume.ConfigMap != nil {
		return find("configmaps", volume.ConfigMap.Name)
	}
	files = map[string]string{}
	for file, path := range projectedFiles(volume) {
		if files[file], err = find.secret(path); err != nil {
			return nil, err
		}
	}
	return files, nil
}

func (c *container) configPath() string { return c.args[len(c.args)-1] }

// command is `kubectl exec`: the image's binary, with the container's variables.
func (c *container) command(t *testing.T, args ...string) *exec.Cmd {
	t.Helper()
	cmd := exec.Command(binary(t), args...)
	cmd.Env = c.env
	return cmd
}

// loadedConfig is the valid config that the daemon's pod ends up with.
func loadedConfig(t *testing.T, r *release, s secrets) config.Config {
	t.Helper()
	c := newContainer(t, r, r.pod(), s)
	cfg, err := config.Load(c.configPath(), c.env)
	must(t, err)
	must(t, cfg.Validate(config.ForRun))
	return cfg
}

// replica is the daemon's container, running.
type replica struct {
	*container
	release *release
	process *testenv.Process
	address string
}

// startReplica departs from the manifests in one thing: once it has seen that the pod would listen
// on its container port on all interfaces, it moves that to a free port on loopback.
func startReplica(t *testing.T, r *release, s secrets) *replica {
	t.Helper()
	equal(t, "listen", loadedConfig(t, r, s).HTTP.Listen, net.JoinHostPort("", strconv.Itoa(int(r.daemon().Ports[0].ContainerPort))))
	p := &replica{container: newContainer(t, r, r.pod(), s), release: r, address: freeAddress(t)}
	p.env = append(p.env, "SIGMAWATCH_HTTP__LISTEN="+p.address)
	p.process = start(t, p.command(t, p.args...))
	eventually(t, func() error {
		if p.process.Exited() {
			t.Fatal("the daemon has exited")
		}
		return p.alive()
	})
	return p
}

func (p *replica) probe(probe *corev1.Probe, want int) error {
	if port := probe.HTTPGet.Port.String(); port != p.release.daemon().Ports[0].Name {
		return fmt.Errorf("the container has no port %q", port)
	}
	_, err := get("http://"+p.address+probe.HTTPGet.Path, want)
	return err
}

func (p *replica) alive() error { return p.probe(p.release.daemon().LivenessProbe, http.StatusOK) }
func (p *replica) ready() error { return p.probe(p.release.daemon().ReadinessProbe, http.StatusOK) }
func (p *replica) unready() error {
	return p.probe(p.release.daemon().ReadinessProbe, http.StatusServiceUnavailable)
}

func (p *replica) metrics() (string, error) {
	return get("http://"+p.address+"/metrics", http.StatusOK)
}

// awaitMetric waits for a line of /metrics.
func (p *replica) awaitMetric(t *testing.T, line string) {
	t.Helper()
	eventually(t, func() error {
		if text, err := p.metrics(); !strings.Contains(text, "\n"+line+"\n") {
			return errors.Join(err, fmt.Errorf("no %q in:\n%s", line, text))
		}
		return nil
	})
}

// terminate deletes the pod: SIGTERM, and SIGKILL after the grace period.
func (p *replica) terminate(t *testing.T) {
	t.Helper()
	p.process.Signal(syscall.SIGTERM)
	kill := time.AfterFunc(time.Duration(*p.pod.TerminationGracePeriodSeconds)*time.Second, p.process.Kill)
	defer kill.Stop()
	equal(t, "exit status after SIGTERM", p.process.Wait().ExitCode(), 0)
}

func get(url string, wantStatus int) (string, error) {
	response, err := (&http.Client{Timeout: 30 * time.Second}).Get(url)
	if err != nil {
		return "", err
	}
	defer func() { _ = response.Body.Close() }()
	body, err := io.ReadAll(response.Body)
	if response.StatusCode != wantStatus {
		return "", fmt.Errorf("%s: status %d, want %d: %s", url, response.StatusCode, wantStatus, body)
	}
	return string(body), err
}
