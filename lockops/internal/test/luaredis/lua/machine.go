// Package lua runs the part of Lua 5.1 that Redis scripts use, for tests. It
// turns gopher-lua's syntax tree into Go closures, since gopher-lua's own
// interpreter is several times too slow for the simulation. What it lacks, such
// as coroutines and metamethods other than __index, fails with an error.
package lua

import (
	"fmt"
	"strings"

	"github.com/yuin/gopher-lua/parse"
)

// Machine has the globals and the stack. It serves one goroutine at a time.
type Machine struct {
	globals map[string]*Value
	strings *Table
	// nextElement is the iterator of ipairs.
	nextElement *Function
	// stack carries arguments and results. A call finds its arguments from a
	// base to the top, and leaves its results in their place.
	stack []Value
	line  int

	tables    pool[Table]
	frames    pool[frame]
	functions pool[Function]
}

// Function is a function of Go's or a script's.
type Function struct {
	run func(outer *frame, base int)
	// outer has the variables that the function closes over.
	outer *frame
}

// frame has the local variables of one call, or of one round of a loop.
type frame struct {
	locals []Value
	outer  *frame
}

// Args are the arguments of a call, and valid only during it.
type Args []Value

// At returns the argument at an index from 0, or nil.
func (a Args) At(i int) Value {
	if i < len(a) {
		return a[i]
	}
	return nil
}

// String returns an argument that must be a string or a number.
func (a Args) String(i int) string { return asString(a.At(i)) }

func (a Args) intOr(i, fallback int) int {
	if a.At(i) == nil {
		return fallback
	}
	return int(asNumber(a[i]))
}

// NewMachine returns a machine with the standard library.
func NewMachine() *Machine {
	m := &Machine{globals: map[string]*Value{}}
	m.openBase()
	m.openMath()
	m.openTable()
	m.openString()
	return m
}

// Global returns the place of a global variable, and creates it if need be. As
// in Redis, scripts can read only the globals that exist, and set none.
func (m *Machine) Global(name string) *Value {
	if m.globals[name] == nil {
		m.globals[name] = new(Value)
	}
	return m.globals[name]
}

// Func wraps a Go function with one result.
func (m *Machine) Func(run func(Args) Value) *Function {
	return &Function{run: func(_ *frame, base int) {
		result := run(m.stack[base:])
		m.stack = append(m.stack[:base], result)
	}}
}

// pushingFunc wraps a Go function that pushes any number of results.
func (m *Machine) pushingFunc(run func(Args)) *Function {
	return &Function{run: func(_ *frame, base int) {
		top := len(m.stack)
		run(m.stack[base:])
		m.stack = append(m.stack[:base], m.stack[top:]...)
	}}
}

// Library makes a global table of Go functions with one result.
func (m *Machine) Library(name string, functions ...Named) *Table {
	library := &Table{}
	for _, function := range functions {
		library.Set(function.Name, m.Func(function.Run))
	}
	*m.Global(name) = library
	return library
}

// Named is a function of a Library.
type Named struct {
	Name string
	Run  func(Args) Value
}

// Compile prepares a script, which can then be run any number of times.
func (m *Machine) Compile(source string) (script *Function, err error) {
	chunk, err := parse.Parse(strings.NewReader(source), "script")
	if err != nil {
		return nil, err
	}
	if failure := protect(func() { script = &Function{run: (&scope{Machine: m}).function(nil, false, chunk)} }); failure != nil {
		return nil, failure
	}
	return script, nil
}

// Run runs a script and returns its first result, which is valid until Recycle.
func (m *Machine) Run(script *Function) (result Value, err error) {
	m.stack = m.stack[:0]
	if failure := protect(func() { result = m.apply(script) }); failure != nil {
		return nil, fmt.Errorf("%w (script line %d)", failure, m.line)
	}
	return result, nil
}

func protect(run func()) (failure *Error) {
	defer func() {
		if thrown := recover(); thrown != nil {
			if failure, _ = thrown.(*Error); failure == nil {
				panic(thrown)
			}
		}
	}()
	run()
	return nil
}

func (m *Machine) push(values ...Value) { m.stack = append(m.stack, values...) }

func (m *Machine) call(callee Value, base int) {
	function, ok := callee.(*Function)
	if !ok {
		Raise("attempt to call a %s value", TypeName(callee))
	}
	function.run(function.outer, base)
}

// first removes the values from base on, and returns the first of them.
func (m *Machine) first(base int) Value {
	result := Args(m.stack).At(base)
	m.stack = m.stack[:base]
	return result
}

func (m *Machine) apply(callee Value, args ...Value) Value {
	base := len(m.stack)
	m.push(args...)
	m.call(callee, base)
	return m.first(base)
}

// moveTo fills variables from the values from base on, and removes those.
func (m *Machine) moveTo(variables []Value, base int) {
	for i := range variables {
		variables[i] = Args(m.stack).At(base + i)
	}
	m.stack = m.stack[:base]
}

func (m *Machine) index(object, key Value) Value {
	table, ok := object.(*Table)
	if !ok {
		if _, isString := object.(string); !isString {
			Raise("attempt to index a %s value with %q", TypeName(object), toString(key))
		}
		table = m.strings
	}
	if value := table.Get(key); value != nil || table.fallback == nil {
		return value
	} else if _, isFunction := table.fallback.(*Function); isFunction {
		return m.apply(table.fallback, table, key)
	}
	return m.index(table.fallback, key)
}
