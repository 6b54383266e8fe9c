package lua

import (
	"slices"

	"github.com/yuin/gopher-lua/ast"
)

// varargs is the name of the hidden variable that holds "...".
const varargs = "..."

// scope is a frame as the compiler sees it.
type scope struct {
	*Machine
	outer *scope
	// names has the name of each variable of the frame, or "" once its block has ended.
	names []string
	// size is the most variables that the frame needs.
	size int
	// captured says that a function made here may keep the frame alive.
	captured bool
}

// declare adds variables, and returns the index of the first.
func (s *scope) declare(names ...string) int {
	s.names = append(s.names, names...)
	s.size = max(s.size, len(s.names))
	return len(s.names) - len(names)
}

// resolve returns how many frames out a variable is, and its index there, which
// is -1 for a global.
func (s *scope) resolve(name string) (depth, index int) {
	for ; s != nil; s, depth = s.outer, depth+1 {
		for i, declared := range slices.Backward(s.names) {
			if declared == name {
				return depth, i
			}
		}
	}
	return 0, -1
}

func (f *frame) out(depth int) *frame {
	for range depth {
		f = f.outer
	}
	return f
}

// leave gives a frame back at once, unless a function may have kept it or a later one.
func (m *Machine) leave(f *frame, captured bool) {
	if !captured && m.frames.objects[m.frames.used-1] == f {
		m.frames.used--
	}
}

// function compiles a function that is defined in s.
func (s *scope) function(parameters []string, variadic bool, statements []ast.Stmt) func(outer *frame, base int) {
	for enclosing := s; enclosing != nil; enclosing = enclosing.outer {
		enclosing.captured = true
	}
	m, inner, count := s.Machine, &scope{Machine: s.Machine, outer: s}, len(parameters)
	inner.declare(parameters...)
	if variadic {
		inner.declare(varargs)
	}
	body := inner.block(statements)
	return func(outer *frame, base int) {
		f, line := m.newFrame(outer, inner.size), m.line
		if variadic {
			f.locals[count] = Args(slices.Clone(m.stack[min(base+count, len(m.stack)):]))
		}
		m.moveTo(f.locals[:count], base)
		body(f)
		m.leave(f, inner.captured)
		m.line = line
	}
}

// loopBody compiles one round of a loop. It takes the loop's variables from the
// stack, into a frame of its own, since each round's variables are new.
func (s *scope) loopBody(variables []string, statements []ast.Stmt) func(outer *frame, base int) flow {
	inner := &scope{Machine: s.Machine, outer: s}
	inner.declare(variables...)
	body := inner.block(statements)
	return func(outer *frame, base int) flow {
		f := s.newFrame(outer, inner.size)
		s.moveTo(f.locals[:len(variables)], base)
		next := body(f)
		s.leave(f, inner.captured)
		return next
	}
}
