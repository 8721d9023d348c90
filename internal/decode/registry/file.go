package registry

import (
	"fmt"
	"io"
	"os"

	"sigmawatch/internal/record"
	"sigmawatch/internal/textfile"
)

// ReadFile reads a local schema, in whichever encoding it was saved.
func ReadFile(path string) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer func() { _ = file.Close() }()
	plain, err := textfile.NewReader(file, "")
	if err != nil {
		return "", err
	}
	text, err := io.ReadAll(io.LimitReader(plain, record.MaxRecordBytes+1))
	if len(text) > record.MaxRecordBytes {
		return "", fmt.Errorf("larger than %d MiB", record.MaxRecordBytes>>20)
	}
	return string(text), err
}
