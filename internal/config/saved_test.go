package config_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"sigmawatch/internal/config"
)

func TestAFileAsItWasCopiedOrSaved(t *testing.T) {
	load := func(saved string) (config.Config, error) {
		path := filepath.Join(t.TempDir(), "saved.yaml")
		if err := os.WriteFile(path, []byte(saved), 0o600); err != nil {
			t.Fatal(err)
		}
		return config.Load(path, nil)
	}
	const cyrillic = "\xcd\xe0\xf1\xee\xf1"
	for _, saved := range []string{
		"```yaml\r\nrules:\r\n- value: Kühl\r\n```\r\n",
		"rules: # " + cyrillic + "\r- value: K\xfchl\r",
	} {
		if cfg, err := load(saved); err != nil || len(cfg.Rules) != 1 || cfg.Rules[0].Value != "Kühl" {
			t.Errorf("%q: got %+v, %v", saved, cfg.Rules, err)
		}
	}
	if _, err := load("rules:\n- value: " + cyrillic); err == nil || !strings.Contains(err.Error(), "save it as UTF-8") {
		t.Errorf("a path in an unknown code page: %v", err)
	}
}
