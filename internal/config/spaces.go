package config

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"
)

// oddSpace is what text copied from a page or a chat has in place of spaces. To YAML these are letters.
const oddSpace = `[\x{a0}\x{2000}-\x{200b}\x{202f}\x{2060}\x{3000}]`

var (
	oddSpaceLine = regexp.MustCompile(`(?m)^[^#\n]*?(` + oddSpace + `)`)
	// Where a space was meant as syntax: as indentation, after a key or a list's dash, before a comment, or at the end.
	oddSyntax = regexp.MustCompile(`(?:^-?|:)` + oddSpace + `|` + oddSpace + `(?:#|$)`)
)

// refuseOddSpaces finds the line that such a space has broken without making the YAML invalid. One that
// stands within a value, or in quotes, is the user's text, and so is all of a password.
func refuseOddSpaces(node *yaml.Node) error {
	if found := oddSyntax.FindString(node.Value); found != "" && node.Kind == yaml.ScalarNode && node.Style == 0 {
		return errors.New(describeOddSpace(node.Line, strings.TrimLeft(found, "-:")) + ", or put the value in quotes")
	}
	for i, child := range node.Content {
		if node.Kind == yaml.MappingNode && i%2 == 1 && node.Content[i-1].Value == "password" {
			continue
		}
		if err := refuseOddSpaces(child); err != nil {
			return err
		}
	}
	return nil
}

func describeOddSpace(line int, from string) string {
	space, _ := utf8.DecodeRuneInString(from)
	return fmt.Sprintf("line %d has a no-break space or the like (%U), which YAML does not take for a space; retype it", line, space)
}
