package expression

import (
	"cmp"
	"strings"

	"github.com/expr-lang/expr/ast"
	"github.com/expr-lang/expr/vm/runtime"
)

// operandUse is what an operator does with its operands, where use is what is done with its result.
func operandUse(n *ast.BinaryNode, use Use) Use {
	evident := cmp.Or(gives(n.Left), gives(n.Right))
	switch n.Operator {
	case "-", "*", "/", "%", "**", "^":
		return AsNumber
	case "&&", "||", "and", "or":
		return AsTruth
	case "contains", "startsWith", "endsWith", "matches":
		return AsText
	case "+", "<", "<=", ">", ">=":
		return cmp.Or(evident, AsNumber) // "9" and "10" are numbers sooner than texts
	case "==", "!=", "in":
		return evident
	case "??":
		return cmp.Or(use, evident)
	}
	return AsIs
}

// gives says whether a node is evidently a number, a text or a truth, or a list of them.
func gives(node ast.Node) Use {
	switch n := node.(type) {
	case *ast.IntegerNode, *ast.FloatNode:
		return AsNumber
	case *ast.StringNode:
		return AsText
	case *ast.BoolNode:
		return AsTruth
	case *ast.UnaryNode:
		if n.Operator == "-" || n.Operator == "+" {
			return AsNumber
		}
		return AsTruth
	case *ast.BinaryNode:
		switch n.Operator {
		case "-", "*", "/", "%", "**", "^", "..":
			return AsNumber
		case "+", "??":
			return cmp.Or(gives(n.Left), gives(n.Right))
		}
	case *ast.ConditionalNode:
		return cmp.Or(gives(n.Exp1), gives(n.Exp2))
	case *ast.ArrayNode:
		var all Use
		for _, element := range n.Nodes {
			use := gives(element)
			if use != AsIs && all != AsIs && use != all {
				return AsIs
			}
			all = cmp.Or(use, all)
		}
		return all
	case *ast.BuiltinNode:
		known, _ := builtinOf(n.Name)
		return known.gives
	}
	return AsIs
}

// truthOf also reads a truth as Debezium writes it, "true", and as MySQL does, 1.
func truthOf(value any) (truth, ok bool) {
	switch v := value.(type) {
	case bool:
		return v, true
	case int:
		return v == 1, v == 0 || v == 1
	case string:
		truth = v == "1" || strings.EqualFold(v, "true")
		return truth, truth || v == "0" || strings.EqualFold(v, "false")
	}
	return false, false
}

// convert gives a value as the use wants it, if it can be read so.
func convert(value any, use Use) any {
	switch truth, ok := truthOf(value); {
	case !ok || use == AsIs || use == AsText:
		return value
	case use == AsTruth:
		return truth
	case truth:
		return 1
	}
	return 0
}

// equal compares values whose use the expression's text does not show, such as two fields.
func equal(operands ...any) (any, error) {
	return runtime.Equal(likened(operands[0], operands[1]), likened(operands[1], operands[0])), nil
}

// likened is value in the type of other, if that is the narrower one.
func likened(value, other any) any {
	switch other.(type) {
	case bool:
		return convert(value, AsTruth)
	case int, float64:
		if text, ok := value.(string); ok {
			return FromNumber([]byte(text), AsNumber)
		}
	}
	return value
}
