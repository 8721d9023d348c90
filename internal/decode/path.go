package decode

import (
	"fmt"
	"strconv"

	"sigmawatch/internal/fieldpath"
)

// path is a field path, ready to be followed.
type path struct {
	option   string // the rule's key that holds it, for messages
	text     string
	start    fieldpath.Start
	steps    []step
	fallback *path // what else it may mean in this format, if it finds nothing
}

type step struct {
	name  string
	index int // the name as an array index, or -1
	all   bool
}

func parsePath(option, text string) (*path, error) {
	parsed, err := fieldpath.Parse(text)
	if err != nil {
		return nil, err
	}
	p := &path{option: option, text: text, start: parsed.Start}
	for _, s := range parsed.Steps {
		index, err := strconv.Atoi(s.Name)
		if err != nil {
			index = -1
		}
		p.steps = append(p.steps, step{name: s.Name, index: index, all: s.All})
	}
	return p, nil
}

func (p *path) String() string { return fmt.Sprintf("%s %q", p.option, p.text) }

// orElse adds one more meaning, after those that the path has.
func (p *path) orElse(names ...string) {
	for p.fallback != nil {
		p = p.fallback
	}
	p.fallback = &path{}
	for _, name := range names {
		p.fallback.steps = append(p.fallback.steps, step{name: name, index: -1})
	}
}

// find follows p and returns where it ends. The node is none if nothing is there.
func (d *document) find(from place, p *path) place {
	found := d.follow(d.origin(from, p.steps), p.steps)
	for found.node == none && p.fallback != nil {
		p = p.fallback
		found = d.follow(from, p.steps)
	}
	return found
}

// origin lets a path into a Connect envelope be written with or without its leading "payload".
func (d *document) origin(from place, steps []step) place {
	if !d.inEnvelope() || from != d.top || len(steps) == 0 {
		return from
	}
	envelope := place{0, none}
	inside := d.member(from.node, steps[0].name) != none
	if name := steps[0].name; name == "payload" && (!inside || d.follow(envelope, steps).node != none) || name == "schema" && !inside {
		return envelope
	}
	return from
}

func (d *document) follow(from place, steps []step) place {
	for i := 0; i < len(steps) && from.node != none; i++ {
		from = d.step(from, &steps[i])
	}
	return from
}

func (d *document) step(from place, s *step) place {
	from = d.container(from)
	if d.is(from.node, kindArray) {
		return d.child(from, d.element(from.node, s.index))
	}
	return d.child(from, d.member(from.node, s.name))
}

// container is the place itself, or the JSON that a string or bytes there hold.
func (d *document) container(at place) place {
	if d.is(at.node, kindText) || d.is(at.node, kindBytes) {
		if inner := d.enter(at.node); inner != none {
			return place{inner, none}
		}
	}
	return at
}

// child is the place of node n, which parent holds.
func (d *document) child(parent place, n int32) place {
	switch {
	case n == d.top.node:
		return d.top
	case parent.schema == none || n == none:
		return place{n, none}
	}
	return d.describe(n, d.schemaOf(parent.schema, n))
}
