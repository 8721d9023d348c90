// Package test proves what can be proved of the chart, the image and the Compose stack without a
// cluster or a container engine. It needs helm, promtool, prometheus and redis-server on PATH.
//
// It is a module of its own, which keeps the Kubernetes libraries out of the product's go.mod.
package test
