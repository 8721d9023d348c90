package checkpoint

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"sigmawatch/internal/config"
)

// Definition is what a rule measures, by config key. Statistics learned under one definition mean
// nothing under another. How a rule judges, and the encoding of its records, are no part of it.
type Definition map[string]string

// Define returns a rule's definition. Keys at their default are left out, so a release can add one.
func Define(rule *config.Rule) Definition {
	definition, defaults := describe(rule), config.DefaultRule()
	maps.DeleteFunc(definition, func(key, value string) bool { return describe(&defaults)[key] == value })
	return definition
}

func describe(rule *config.Rule) Definition {
	return Definition{
		"each":      rule.Each,
		"key":       strings.Join(rule.Key, ", "),
		"value":     rule.Value,
		"compute":   rule.Compute,
		"values":    strings.Join(slices.Sorted(slices.Values(rule.Values)), ", "),
		"scale":     strconv.Itoa(rule.Scale),
		"transform": rule.Transform,
		"window":    rule.DescribeWindow(),
		"against":   rule.Against,
	}
}

// Conflict says how rule differs from the definition under which its state was learned, and the way
// out. It is empty if the state can be used.
func (m *Meta) Conflict(rule *config.Rule) string {
	stored, known := m.Rules[rule.Name]
	if !known || stored.Keys == 0 {
		return ""
	}
	defaults := config.DefaultRule()
	was, is := describe(&defaults), describe(rule)
	maps.Copy(was, stored.Definition)
	var changes []string
	for _, key := range slices.Sorted(maps.Keys(was)) {
		if was[key] != is[key] {
			changes = append(changes, fmt.Sprintf("%s was %q and is now %q", key, was[key], is[key]))
		}
	}
	if changes == nil {
		return ""
	}
	return fmt.Sprintf("rule %q measures something other than what it learned: %s; change it back, give the rule a new name, "+
		"or stop the group and run `consumer state reset --rule %s`", rule.Name, strings.Join(changes, ", "), rule.Name)
}
