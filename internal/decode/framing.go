package decode

import (
	"context"

	"sigmawatch/internal/config"
	"sigmawatch/internal/record"
	"sigmawatch/internal/registry"
)

const influxSeries = "series"

type schemas struct{}

func newSchemas(*config.Rule, *registry.Client) (*schemas, error) { return &schemas{}, nil }

func (*schemas) parseKey(context.Context, *document, *record.Record) (bool, error) { return false, nil }

func (d *document) parseFramedJSON(value []byte) *record.Rejection {
	if len(value) > 5 && value[0] == 0 {
		value = value[5:]
	}
	return d.parseJSON(value)
}
