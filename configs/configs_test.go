// Package configs_test checks the example configurations.
package configs_test

import (
	"path/filepath"
	"testing"

	"sigmawatch/internal/config"
)

func TestEveryExampleIsReadyToRun(t *testing.T) {
	paths, err := filepath.Glob("*.yaml")
	if err != nil || len(paths) == 0 {
		t.Fatalf("found %v, %v", paths, err)
	}
	for _, path := range paths {
		cfg, err := config.Load(path, nil)
		if err == nil {
			err = cfg.Validate(config.ForRun)
		}
		if err != nil {
			t.Errorf("%s: %v", path, err)
		}
	}
}
