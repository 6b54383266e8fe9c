package lua

import (
	"slices"

	"github.com/yuin/gopher-lua/ast"
)

// flow says how a statement ended.
type flow int

const (
	proceed flow = iota
	breaking
	// returning has left the results on the stack.
	returning
)

// afterLoop is how a loop ends that a round has left in this way.
func (f flow) afterLoop() flow {
	if f == breaking {
		return proceed
	}
	return f
}

type statement func(*frame) flow

func (s *scope) block(nodes []ast.Stmt) statement {
	visible := len(s.names)
	statements, lines := make([]statement, len(nodes)), make([]int, len(nodes))
	for i, node := range nodes {
		statements[i], lines[i] = s.statement(node), node.Line()
	}
	clear(s.names[visible:])
	m := s.Machine
	return func(f *frame) flow {
		for i, run := range statements {
			m.line = lines[i]
			if next := run(f); next != proceed {
				return next
			}
		}
		return proceed
	}
}

func (s *scope) statement(node ast.Stmt) statement {
	switch node := node.(type) {
	case *ast.LocalAssignStmt:
		return s.local(node)
	case *ast.AssignStmt:
		return s.assignment(node.Lhs, node.Rhs)
	case *ast.FuncDefStmt:
		target := node.Name.Func
		if target == nil {
			target = &ast.AttrGetExpr{Object: node.Name.Receiver, Key: &ast.StringExpr{Value: node.Name.Method}}
			node.Func.ParList.Names = slices.Insert(node.Func.ParList.Names, 0, "self")
		}
		return s.assignment([]ast.Expr{target}, []ast.Expr{node.Func})
	case *ast.FuncCallStmt:
		call := s.expression(node.Expr)
		return func(f *frame) flow { call(f); return proceed }
	case *ast.DoBlockStmt:
		return s.block(node.Stmts)
	case *ast.IfStmt:
		return s.branch(node)
	case *ast.WhileStmt:
		return s.endlessLoop(slices.Insert(node.Stmts, 0, breakIf(&ast.UnaryNotOpExpr{Expr: node.Condition})))
	case *ast.RepeatStmt:
		return s.endlessLoop(append(node.Stmts, breakIf(node.Condition)))
	case *ast.NumberForStmt:
		return s.countingLoop(node)
	case *ast.GenericForStmt:
		return s.iteratingLoop(node)
	case *ast.ReturnStmt:
		push := s.list(node.Exprs)
		return func(f *frame) flow { push(f); return returning }
	case *ast.BreakStmt:
		return func(*frame) flow { return breaking }
	}
	Raise("line %d: %T is not Lua 5.1", node.Line(), node)
	return nil
}

func (s *scope) branch(node *ast.IfStmt) statement {
	condition, before := s.expression(node.Condition), len(s.names)
	then := s.block(node.Then)
	// A frame sees only one of the two blocks, so their variables can share its places.
	afterThen := len(s.names)
	s.names = s.names[:before]
	otherwise := s.block(node.Else)
	s.declare(make([]string, max(afterThen-len(s.names), 0))...)
	return func(f *frame) flow {
		if isTrue(condition(f)) {
			return then(f)
		} else if len(node.Else) == 0 {
			return proceed
		}
		return otherwise(f)
	}
}

func (s *scope) local(node *ast.LocalAssignStmt) statement {
	if len(node.Names) == 1 && len(node.Exprs) == 1 {
		// The parser gives "local function f", which sees itself, as "local f = function".
		_, isFunction := node.Exprs[0].(*ast.FunctionExpr)
		index := s.declare("")
		if isFunction {
			s.names[index] = node.Names[0]
		}
		value := s.expression(node.Exprs[0])
		s.names[index] = node.Names[0]
		return func(f *frame) flow { f.locals[index] = value(f); return proceed }
	}
	push := s.list(node.Exprs)
	first := s.declare(node.Names...)
	return func(f *frame) flow {
		base := len(s.stack)
		push(f)
		s.moveTo(f.locals[first:first+len(node.Names)], base)
		return proceed
	}
}

// target is the left side of an assignment. object and key are nil for a variable.
type target struct {
	object, key  expression
	depth, index int
}

func (s *scope) target(node ast.Expr) (t target) {
	switch node := node.(type) {
	case *ast.AttrGetExpr:
		t.object, t.key = s.expression(node.Object), s.expression(node.Key)
	case *ast.IdentExpr:
		if t.depth, t.index = s.resolve(node.Value); t.index < 0 {
			Raise("line %d: script sets the global variable '%s'", node.Line(), node.Value)
		}
	}
	return t
}

func singleAssignment(t target, value expression) statement {
	if t.object == nil {
		return func(f *frame) flow { f.out(t.depth).locals[t.index] = value(f); return proceed }
	}
	return func(f *frame) flow { asTable(t.object(f)).Set(t.key(f), value(f)); return proceed }
}

// assignment evaluates everything on both sides before it assigns anything.
func (s *scope) assignment(left, right []ast.Expr) statement {
	if len(left) == 1 && len(right) == 1 {
		return singleAssignment(s.target(left[0]), s.expression(right[0]))
	}
	targets, push := make([]target, len(left)), s.list(right)
	for i, node := range left {
		targets[i] = s.target(node)
	}
	return func(f *frame) flow {
		base := len(s.stack)
		for _, t := range targets {
			if t.object != nil {
				s.push(t.object(f), t.key(f))
			}
		}
		values := len(s.stack)
		push(f)
		places := s.stack[base:values]
		for i, t := range targets {
			if value := Args(s.stack).At(values + i); t.object == nil {
				f.out(t.depth).locals[t.index] = value
			} else {
				asTable(places[0]).Set(places[1], value)
				places = places[2:]
			}
		}
		s.stack = s.stack[:base]
		return proceed
	}
}

func breakIf(condition ast.Expr) ast.Stmt {
	return &ast.IfStmt{Condition: condition, Then: []ast.Stmt{&ast.BreakStmt{}}}
}

func (s *scope) endlessLoop(statements []ast.Stmt) statement {
	round := s.loopBody(nil, statements)
	return func(f *frame) flow {
		for {
			if next := round(f, len(s.stack)); next != proceed {
				return next.afterLoop()
			}
		}
	}
}

func (s *scope) countingLoop(node *ast.NumberForStmt) statement {
	if node.Step == nil {
		node.Step = &ast.NumberExpr{Value: "1"}
	}
	start, end, stride := s.expression(node.Init), s.expression(node.Limit), s.expression(node.Step)
	round := s.loopBody([]string{node.Name}, node.Stmts)
	return func(f *frame) flow {
		i, limit, step := asNumber(start(f)), asNumber(end(f)), asNumber(stride(f))
		for ; (step > 0 && i <= limit) || (step <= 0 && i >= limit); i += step {
			s.push(boxed(i))
			if next := round(f, len(s.stack)-1); next != proceed {
				return next.afterLoop()
			}
		}
		return proceed
	}
}

func (s *scope) iteratingLoop(node *ast.GenericForStmt) statement {
	push, round := s.list(node.Exprs), s.loopBody(node.Names, node.Stmts)
	return func(f *frame) flow {
		base := len(s.stack)
		push(f)
		results := Args(s.stack[base:])
		iterator, state, control := results.At(0), results.At(1), results.At(2)
		isIpairs := iterator == s.nextElement
		for index := 1; ; index++ {
			if s.stack = s.stack[:base]; !isIpairs {
				s.push(state, control)
				s.call(iterator, base)
			} else if element := asTable(state).At(index); element != nil {
				s.push(Number(index), element)
			}
			if control = Args(s.stack).At(base); control == nil {
				s.stack = s.stack[:base]
				return proceed
			} else if next := round(f, base); next != proceed {
				return next.afterLoop()
			}
		}
	}
}
