package decode

import (
	"strconv"
	"strings"

	"sigmawatch/internal/record"
)

const mostQuoted = 64

// quote shows a user's bytes in a message: short, and with nothing that a terminal would act on.
func quote(text []byte) string {
	if len(text) > mostQuoted {
		return strconv.Quote(string(text[:mostQuoted])) + "..."
	}
	return strconv.Quote(string(text))
}

// show puts a value into a message.
func show(k kind, text []byte) string {
	switch k {
	case kindObject:
		return "an object"
	case kindArray:
		return "an array"
	case kindNull:
		return "null"
	case kindBool:
		return string(text)
	case kindBytes:
		return "the bytes " + quote(text)
	case kindNumber:
		return strings.ReplaceAll(quote(text), `"`, "")
	}
	return quote(text)
}

// whatIsThere says what a path that found nothing could have found, from as far as it got.
func (d *document) whatIsThere(from place, p *path) string {
	at, reached := d.origin(from, p.steps), ""
	for i := range p.steps {
		next := d.step(at, &p.steps[i])
		if next.node == none {
			break
		}
		at, reached = next, reached+pathName([]byte(p.steps[i].name))+"."
	}
	at = d.container(at)
	k, text := d.scalar(at.node)
	var said string
	switch {
	case d.nodes[at.node].size == 1 && reached != "":
		said = strings.TrimSuffix(reached, ".") + " is " + show(k, text) + "; "
		at, reached = from, ""
	case k == kindArray && reached == "":
		said = `this is an array, whose elements each: "$" would read; `
	case k == kindNumber && reached == "":
		return "there is only a number, which format: number would read"
	case k != kindObject && reached == "":
		return "there is only " + show(k, text)
	}
	return said + list("fields", d.appendFields(nil, at.node, reached))
}

// notOneValue rejects a path that stops short, at an object or an array.
func (d *document) notOneValue(reason record.Reason, p *path, container int32) *record.Rejection {
	fields := d.appendFields(nil, container, p.text+".")
	return record.Reject(reason, "%s is %s; %s", p, show(d.nodes[container].kind, nil), list("fields", fields))
}

const maxListed = 40

func list(what string, names []string) string {
	if len(names) == 0 {
		return "there are no " + what
	}
	if len(names) > maxListed {
		names = append(names[:maxListed], "...")
	}
	return "the " + what + " are " + strings.Join(names, ", ")
}

// appendFields lists the paths of the values in a container. An array's first element stands for all.
func (d *document) appendFields(paths []string, container int32, prefix string) []string {
	isArray := d.nodes[container].kind == kindArray
	for n := container + 1; n < d.after(container) && len(paths) <= maxListed; n = d.after(n) {
		name := "0"
		if !isArray {
			name = pathName(d.bytes(d.nodes[n].name))
		}
		if k := d.nodes[n].kind; (k == kindObject || k == kindArray) && d.nodes[n].size > 1 && len(prefix) < 100 {
			paths = d.appendFields(paths, n, prefix+name+".")
		} else {
			paths = append(paths, prefix+name)
		}
		if isArray {
			break
		}
	}
	return paths
}

// pathName spells a name as a path would, in quotes unless it is plain to read.
func pathName(name []byte) string {
	if quoted := quote(name); len(name) == 0 || quoted != `"`+string(name)+`"` {
		return quoted
	}
	return strings.ReplaceAll(string(name), ".", `\.`)
}
