package expression

import (
	"cmp"

	"github.com/expr-lang/expr/ast"
)

// operandUse is what an operator does with its operands, where use is what is done with its result.
func operandUse(n *ast.BinaryNode, use Use) Use {
	evident := cmp.Or(gives(n.Left), gives(n.Right))
	switch n.Operator {
	case "-", "*", "/", "%", "**", "^":
		return AsNumber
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

// gives says whether a node is evidently a number or a text, or a list of them.
func gives(node ast.Node) Use {
	switch n := node.(type) {
	case *ast.IntegerNode, *ast.FloatNode:
		return AsNumber
	case *ast.StringNode:
		return AsText
	case *ast.UnaryNode:
		if n.Operator == "-" || n.Operator == "+" {
			return AsNumber
		}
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
