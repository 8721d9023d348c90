package decode

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"sigmawatch/internal/config"
	"sigmawatch/internal/decode/avro"
	"sigmawatch/internal/decode/document"
	"sigmawatch/internal/decode/framing"
	"sigmawatch/internal/decode/lex"
	"sigmawatch/internal/decode/protobuf"
	"sigmawatch/internal/decode/registry"
	"sigmawatch/internal/record"
)

// parseFramedJSON is parseJSON, past the prefix of JSON Schema's serializer if there is one.
func parseFramedJSON(d *document.Document, value []byte) *record.Rejection {
	if lex.At(value, 0) > 1 {
		return d.ParseJSON(value)
	}
	id, body, framed := framing.CutSchemaID(value)
	if !framed {
		return d.ParseJSON(value)
	}
	rejection := d.ParseJSON(body)
	if rejection != nil && lex.At(body, 0) != '{' {
		rejection.Detail += "; it seems to be written with schema " + id.String() + " of a registry: try format: avro or protobuf"
	}
	return rejection
}

// schema reads the bytes that were written with it into a document.
type schema interface {
	ParseFramed(d *document.Document, f framing.Frame) *record.Rejection
}

// fileSchema is the schema in a rule's schema_file. Its records may be framed or bare.
type fileSchema interface {
	ParseValue(d *document.Document, rec *record.Record) *record.Rejection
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
		s.file, err = avro.Load(rule.SchemaFile)
	case rule.Format == config.FormatProtobuf:
		s.file, err = protobuf.Load(rule.SchemaFile, rule.Message)
	}
	return s, err
}

// parseValue fills d from an Avro or Protobuf value.
func (s *schemas) parseValue(ctx context.Context, d *document.Document, rec *record.Record) error {
	if s.file != nil {
		return orNil(s.file.ParseValue(d, rec))
	}
	f, framed := framing.Unframe(rec, framing.ValueSchemaHeader, rec.Value)
	if !framed && lex.At(rec.Value, 0) == '{' {
		return record.Reject(record.Malformed, "%s has no schema id, and looks like format: json", lex.Quote(rec.Value))
	} else if !framed {
		return record.Reject(record.Malformed, "%s does not begin with a schema id, and no header has one; for bare records set schema_file", lex.Quote(rec.Value))
	}
	return s.parse(ctx, d, f)
}

// parseKey fills d from the record's key, if that seems to have a schema.
func (s *schemas) parseKey(ctx context.Context, d *document.Document, rec *record.Record) (framed bool, _ error) {
	if len(rec.Headers) == 0 && lex.At(rec.Key, 0) != 0 {
		return false, nil
	}
	f, framed := framing.Unframe(rec, framing.KeySchemaHeader, rec.Key)
	switch {
	case !framed || !f.IsLikely():
		return false, nil
	case s.registry != nil:
		return true, s.parse(ctx, d, f)
	case lex.At(f.Body, 0) == '{' || lex.At(f.Body, 0) == '"':
		return true, orNil(d.ParseJSON(f.Body))
	}
	return true, record.Reject(record.UnknownSchema, "it seems to be written with schema %s; set schema_registry.url", f.ID)
}

func (s *schemas) parse(ctx context.Context, d *document.Document, f framing.Frame) error {
	found, err := s.lookUp(ctx, f.ID)
	if err != nil {
		return err
	}
	return orNil(found.ParseFramed(d, f))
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
		return avro.Compile(source)
	case registry.Protobuf:
		return protobuf.Compile(source)
	case registry.JSON:
		return jsonSchema{}, nil
	}
	return nil, fmt.Errorf("its type is %s", source.Type)
}

type jsonSchema struct{}

func (jsonSchema) ParseFramed(d *document.Document, f framing.Frame) *record.Rejection {
	return d.ParseJSON(f.Body)
}

// brokenSchema says why a schema is of no use. It never changes, so waiting would not help.
type brokenSchema string

func (why brokenSchema) ParseFramed(*document.Document, framing.Frame) *record.Rejection {
	return &record.Rejection{Reason: record.UnknownSchema, Detail: string(why)}
}

// orNil keeps a nil pointer from becoming an error that is not nil.
func orNil(rejection *record.Rejection) error {
	if rejection == nil {
		return nil
	}
	return rejection
}
