package config

import (
	"fmt"
	"os"
	"strings"
)

// Secret is text that prints and logs as a placeholder. Convert it to a string to use it.
type Secret string

const redacted = "[redacted]"

func (Secret) String() string { return redacted }

// GoString hides the secret from %#v.
func (Secret) GoString() string { return redacted }

// MarshalText hides the secret from JSON and slog.
func (Secret) MarshalText() ([]byte, error) { return []byte(redacted), nil }

// Credentials are a user and a password, given directly or in a file.
type Credentials struct {
	Username     string `koanf:"username"`
	Password     Secret `koanf:"password"`
	PasswordFile string `koanf:"password_file"`
}

// CurrentPassword reads the file anew on every call, so that a rotated password is picked up.
func (c Credentials) CurrentPassword() (string, error) {
	return readSecret(c.Password, c.PasswordFile)
}

// CurrentURL is the Redis URL, from its file if it has one.
func (r *Redis) CurrentURL() (string, error) { return readSecret(r.URL, r.URLFile) }

func readSecret(direct Secret, file string) (string, error) {
	if file == "" {
		return string(direct), nil
	}
	content, err := os.ReadFile(file)
	if err != nil {
		return "", fmt.Errorf("reading a secret: %w", err)
	}
	return strings.TrimRight(string(content), "\r\n"), nil
}
