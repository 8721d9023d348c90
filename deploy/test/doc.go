// Package test tests the chart, the Dockerfile and the Compose stack without a container engine. It
// needs helm, promtool, prometheus, amtool and redis-server on PATH. The tests with the tag `real` install
// the chart on a control plane, and also need etcd, kube-apiserver and kube-controller-manager.
//
// It is a module of its own, which keeps the Kubernetes libraries out of the product's go.mod.
package test
