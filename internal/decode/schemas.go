package decode

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"sync"

	"sigmawatch/internal/config"
	"sigmawatch/internal/record"
	"sigmawatch/internal/registry"
	"sigmawatch/internal/textfile"
)

// schema reads the bytes that were written with it into a document.
type schema interface {
	parseFramed(d *document, f frame) *record.Rejection
}

// fileSchema is the schema in a rule's schema_file. Its records may be framed or bare.
type fileSchema interface {
	parseValue(d *document, rec *record.Record) *record.Rejection
}

// schemas finds the schema of each of a rule's records.
type schemas struct {
	file     fileSchema       // nil without schema_file
	registry *registry.Client // may be nil

	mu       sync.RWMutex
	compiled map[registry.ID]schema
}

func newSchemas(rule *config.Rule, client *registry.Client) (*schemas, error) {
	s := &schemas{registry: client, compiled: map[registry.ID]schema{}}
	var err error
	switch needsSchema := rule.Format == config.FormatAvro || rule.Format == config.FormatProtobuf; {
	case rule.SchemaFile == "" && needsSchema && client == nil:
		return nil, fmt.Errorf("required by format %s, unless schema_registry.url is set", rule.Format)
	case rule.SchemaFile == "":
	case rule.Format == config.FormatAvro:
		s.file, err = loadAvro(rule.SchemaFile)
	case rule.Format == config.FormatProtobuf:
		s.file, err = loadProtobuf(rule.SchemaFile, rule.Message)
	}
	return s, err
}

func readSchemaFile(path string) (string, error) {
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

// parseValue fills d from an Avro or Protobuf value.
func (s *schemas) parseValue(ctx context.Context, d *document, rec *record.Record) error {
	if s.file != nil {
		return orNil(s.file.parseValue(d, rec))
	}
	f, framed := unframe(rec, valueSchemaHeader, rec.Value)
	if !framed && at(rec.Value, 0) == '{' {
		return record.Reject(record.Malformed, "%s has no schema id, and looks like format: json", quote(rec.Value))
	} else if !framed {
		return record.Reject(record.Malformed, "%s does not begin with a schema id, and no header has one; for bare records set schema_file", quote(rec.Value))
	}
	return s.parse(ctx, d, f)
}

// parseKey fills d from the record's key, if that seems to have a schema.
func (s *schemas) parseKey(ctx context.Context, d *document, rec *record.Record) (framed bool, _ error) {
	if len(rec.Headers) == 0 && at(rec.Key, 0) != 0 {
		return false, nil
	}
	f, framed := unframe(rec, keySchemaHeader, rec.Key)
	switch {
	case !framed || !f.isLikely():
		return false, nil
	case s.registry != nil:
		return true, s.parse(ctx, d, f)
	case at(f.body, 0) == '{' || at(f.body, 0) == '"':
		return true, orNil(d.parseJSON(f.body))
	}
	return true, record.Reject(record.UnknownSchema, "it seems to be written with schema %s; set schema_registry.url", f.id)
}

func (s *schemas) parse(ctx context.Context, d *document, f frame) error {
	found, err := s.lookUp(ctx, f.id)
	if err != nil {
		return err
	}
	return orNil(found.parseFramed(d, f))
}

func (s *schemas) lookUp(ctx context.Context, id registry.ID) (schema, error) {
	s.mu.RLock()
	found := s.compiled[id]
	s.mu.RUnlock()
	if found != nil {
		return found, nil
	}
	source, err := s.registry.Schema(ctx, id)
	if errors.Is(err, registry.ErrNotFound) {
		return nil, record.Reject(record.UnknownSchema, "%v", err)
	} else if err != nil {
		return nil, err
	}
	if found, err = compileSchema(source); err != nil {
		found = brokenSchema(fmt.Sprintf("schema %s cannot be read: %.300q", id, err))
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	const mostCompiled = 1000
	if len(s.compiled) >= mostCompiled {
		clear(s.compiled)
	}
	s.compiled[id] = found
	return found, nil
}

// compileSchema goes by the registry's word on the type, so a topic can move from one format to another.
func compileSchema(source *registry.Schema) (schema, error) {
	switch source.Type {
	case registry.Avro:
		return compileAvro(source)
	case registry.Protobuf:
		return compileProtobuf(source)
	case registry.JSON:
		return jsonSchema{}, nil
	}
	return nil, fmt.Errorf("its type is %s", source.Type)
}

type jsonSchema struct{}

func (jsonSchema) parseFramed(d *document, f frame) *record.Rejection { return d.parseJSON(f.body) }

// brokenSchema says why a schema is of no use. It never changes, so waiting would not help.
type brokenSchema string

func (why brokenSchema) parseFramed(*document, frame) *record.Rejection {
	return &record.Rejection{Reason: record.UnknownSchema, Detail: string(why)}
}

// orNil keeps a nil pointer from becoming an error that is not nil.
func orNil(rejection *record.Rejection) error {
	if rejection == nil {
		return nil
	}
	return rejection
}
