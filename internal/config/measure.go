package config

import (
	"slices"

	"sigmawatch/internal/expression"
	"sigmawatch/internal/fieldpath"
)

// validateMeasure checks the expressions, and that the rule says in one way only what its readings are.
func (r *Rule) validateMeasure(ps *Problems, at string) {
	for _, e := range [][2]string{{expression.Filter, r.Filter}, {expression.Compute, r.Compute}} {
		if e[1] == "" {
			continue
		}
		if _, err := expression.Compile(e[0], e[1]); err != nil {
			ps.add(at+e[0], e[1], err.Error())
		}
	}
	for i, text := range r.Values {
		ps.path(at+"values", text, true)
		if path, err := fieldpath.Parse(text); err != nil {
			continue
		} else if path.Start > fieldpath.Root || len(path.Steps) == 0 {
			ps.add(at+"values", text, "must name fields of the record's value")
		} else if slices.Contains(r.Values[:i], text) {
			ps.add(at+"values", text, "is listed twice")
		}
	}
	option := "compute"
	if len(r.Values) > 0 {
		option = "values"
	} else if r.Compute == "" {
		return
	}
	switch of := r.WindowOf(); {
	case r.Value != DefaultRule().Value:
		ps.add(at+option, "", "stands in place of value; remove one of them")
	case r.Compute != "" && len(r.Values) > 0:
		ps.add(at+option, "", "cannot go with compute; use a rule for each")
	case of == OfCount:
		ps.add(at+option, "", "a window's count takes no value; use filter to choose what is counted, or of: sum")
	case of == OfDistinct:
		ps.add(at+option, "", "a window of distinct texts takes them from value")
	}
}
