package config

import (
	"strings"
	"time"
)

// ParseDuration reads a flag's duration as the config does, days included.
func ParseDuration(text string) (time.Duration, error) { return parseDuration(text) }

// ListenFromEnv is the environment's http.listen, or empty, for a command that has a config of its own.
func ListenFromEnv(environ []string) (listen string, _ error) {
	const name = envPrefix + "HTTP" + envSeparator + "LISTEN"
	var ps Problems
	for _, variable := range environ {
		if key, value, _ := strings.Cut(variable, "="); strings.EqualFold(key, name) && value != "" {
			listen = value
			ps.address(name, value)
		}
	}
	return listen, ps.orNil()
}
