package lua

import (
	"math"

	"github.com/yuin/gopher-lua/ast"
)

// expression gives exactly one value.
type expression func(*frame) Value

func constant(value Value) expression { return func(*frame) Value { return value } }

func (s *scope) expression(node ast.Expr) expression {
	switch node := node.(type) {
	case *ast.NilExpr:
		return constant(nil)
	case *ast.TrueExpr:
		return constant(true)
	case *ast.FalseExpr:
		return constant(false)
	case *ast.NumberExpr:
		return constant(asNumber(node.Value))
	case *ast.StringExpr:
		return constant(node.Value)
	case *ast.IdentExpr:
		return s.variable(node.Value)
	case *ast.AttrGetExpr:
		return s.lookup(node)
	case *ast.FuncCallExpr, *ast.Comma3Expr:
		push := s.allValues(node)
		return func(f *frame) Value {
			base := len(s.stack)
			push(f)
			return s.first(base)
		}
	case *ast.FunctionExpr:
		run := s.function(node.ParList.Names, node.ParList.HasVargs, node.Stmts)
		return func(f *frame) Value {
			closure := s.functions.take()
			*closure = Function{run, f}
			return closure
		}
	case *ast.TableExpr:
		return s.constructor(node)
	case *ast.LogicalOpExpr:
		left, right, stopsAt := s.expression(node.Lhs), s.expression(node.Rhs), node.Operator == "or"
		return func(f *frame) Value {
			if value := left(f); isTrue(value) == stopsAt {
				return value
			}
			return right(f)
		}
	case *ast.RelationalOpExpr:
		return s.binary(node.Operator, node.Lhs, node.Rhs)
	case *ast.ArithmeticOpExpr:
		return s.binary(node.Operator, node.Lhs, node.Rhs)
	case *ast.StringConcatOpExpr:
		return s.concatenation(node)
	case *ast.UnaryMinusOpExpr:
		return s.unary(node.Expr, func(value Value) Value { return -asNumber(value) })
	case *ast.UnaryNotOpExpr:
		return s.unary(node.Expr, func(value Value) Value { return !isTrue(value) })
	case *ast.UnaryLenOpExpr:
		return s.unary(node.Expr, length)
	}
	Raise("line %d: %T is not Lua 5.1", node.Line(), node)
	return nil
}

func (s *scope) lookup(node *ast.AttrGetExpr) expression {
	m, object, key := s.Machine, s.expression(node.Object), s.expression(node.Key)
	literal, isLiteral := node.Key.(*ast.StringExpr)
	if !isLiteral {
		return func(f *frame) Value { return m.index(object(f), key(f)) }
	}
	name := Value(literal.Value)
	tag := tagOf(name)
	return func(f *frame) Value {
		indexed := object(f)
		if table, ok := indexed.(*Table); ok && table.fallback == nil {
			if i := table.fieldIndex(name, tag); i >= 0 {
				return table.fields[i].value
			}
			return nil
		}
		return m.index(indexed, name)
	}
}

// concatenation joins a whole chain of ".." at once.
func (s *scope) concatenation(node ast.Expr) expression {
	var parts []expression
	for link, ok := node.(*ast.StringConcatOpExpr); ok; link, ok = node.(*ast.StringConcatOpExpr) {
		parts, node = append(parts, s.expression(link.Lhs)), link.Rhs
	}
	parts = append(parts, s.expression(node))
	return func(f *frame) Value {
		text := make([]byte, 0, 128)
		for _, part := range parts {
			text = append(text, asString(part(f))...)
		}
		return string(text)
	}
}

func length(value Value) Value {
	if text, ok := value.(string); ok {
		return Number(len(text))
	}
	return Number(asTable(value).Len())
}

func (s *scope) unary(node ast.Expr, operate func(Value) Value) expression {
	operand := s.expression(node)
	return func(f *frame) Value { return operate(operand(f)) }
}

var operators = map[string]func(a, b Value) Value{
	"==": func(a, b Value) Value { return isEqual(a, b) },
	"~=": func(a, b Value) Value { return !isEqual(a, b) },
	"<":  func(a, b Value) Value { return less(a, b, false) },
	"<=": func(a, b Value) Value { return less(a, b, true) },
	">":  func(a, b Value) Value { return less(b, a, false) },
	">=": func(a, b Value) Value { return less(b, a, true) },
	"+":  func(a, b Value) Value { return boxed(asNumber(a) + asNumber(b)) },
	"-":  func(a, b Value) Value { return boxed(asNumber(a) - asNumber(b)) },
	"*":  func(a, b Value) Value { return asNumber(a) * asNumber(b) },
	"/":  func(a, b Value) Value { return asNumber(a) / asNumber(b) },
	"^":  func(a, b Value) Value { return math.Pow(asNumber(a), asNumber(b)) },
	"%": func(a, b Value) Value {
		x, y := asNumber(a), asNumber(b)
		return x - float64(math.Floor(x/y)*y)
	},
}

func (s *scope) binary(operator string, leftNode, rightNode ast.Expr) expression {
	operate, left, right := operators[operator], s.expression(leftNode), s.expression(rightNode)
	if literal, ok := rightNode.(*ast.StringExpr); ok && operator == "==" {
		return func(f *frame) Value {
			text, ok := left(f).(string)
			return ok && text == literal.Value
		}
	}
	return func(f *frame) Value { return operate(left(f), right(f)) }
}

func (s *scope) variable(name string) expression {
	switch depth, index := s.resolve(name); {
	case index >= 0 && depth == 0:
		return func(f *frame) Value { return f.locals[index] }
	case index >= 0:
		return func(f *frame) Value { return f.out(depth).locals[index] }
	}
	global := s.Global(name)
	return func(*frame) Value {
		if *global == nil {
			Raise("script reads the nonexistent global variable '%s'", name)
		}
		return *global
	}
}

// hasManyValues is true of a call and of "...", unless they are in parentheses.
func hasManyValues(node ast.Expr) bool {
	switch node := node.(type) {
	case *ast.FuncCallExpr:
		return !node.AdjustRet
	case *ast.Comma3Expr:
		return !node.AdjustRet
	}
	return false
}

// allValues compiles a call or "..." to push all its values.
func (s *scope) allValues(node ast.Expr) func(*frame) {
	call, isCall := node.(*ast.FuncCallExpr)
	if !isCall {
		rest := s.variable(varargs)
		return func(f *frame) { s.push(rest(f).(Args)...) }
	}
	pushArgs := s.list(call.Args)
	if call.Func != nil {
		function := s.expression(call.Func)
		return func(f *frame) {
			callee, base := function(f), len(s.stack)
			pushArgs(f)
			s.call(callee, base)
		}
	}
	receiver, method := s.expression(call.Receiver), Value(call.Method)
	return func(f *frame) {
		object, base := receiver(f), len(s.stack)
		callee := s.index(object, method)
		s.push(object)
		pushArgs(f)
		s.call(callee, base)
	}
}

// list compiles expressions to push one value each, and all those of the last.
func (s *scope) list(nodes []ast.Expr) func(*frame) {
	var singles []expression
	var rest func(*frame)
	for i, node := range nodes {
		if i == len(nodes)-1 && hasManyValues(node) {
			rest = s.allValues(node)
		} else {
			singles = append(singles, s.expression(node))
		}
	}
	m := s.Machine
	return func(f *frame) {
		for _, single := range singles {
			value := single(f)
			m.stack = append(m.stack, value)
		}
		if rest != nil {
			rest(f)
		}
	}
}

func (s *scope) constructor(node *ast.TableExpr) expression {
	var elements []ast.Expr
	var keys, values []expression
	for _, entry := range node.Fields {
		if entry.Key == nil {
			elements = append(elements, entry.Value)
		} else {
			keys, values = append(keys, s.expression(entry.Key)), append(values, s.expression(entry.Value))
		}
	}
	pushElements := s.list(elements)
	return func(f *frame) Value {
		base := len(s.stack)
		pushElements(f)
		table := s.NewTable()
		table.list, s.stack = append(table.list, s.stack[base:]...), s.stack[:base]
		for i, key := range keys {
			table.Set(key(f), values[i](f))
		}
		return table
	}
}
