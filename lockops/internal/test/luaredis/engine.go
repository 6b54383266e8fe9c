package luaredis

import (
	"crypto/sha1"
	"encoding/hex"
	"errors"
	"fmt"

	"github.com/redlockctl/redlockctl/lockops/internal/test/luaredis/lua"
)

// Engine is an interpreter with the scripts that it has compiled. Any number of
// nodes can share one, since a script leaves nothing behind in it. It serves one
// goroutine at a time.
type Engine struct {
	machine *lua.Machine
	scripts map[string]*lua.Function
	// node is the one whose script is running.
	node *Node
	// words is reused for every command.
	words []string
}

// NewEngine returns an interpreter with the globals that Redis gives a script.
func NewEngine() *Engine {
	e := &Engine{machine: lua.NewMachine(), scripts: map[string]*lua.Function{}}
	e.machine.Library("redis",
		lua.Named{Name: "call", Run: e.call}, lua.Named{Name: "pcall", Run: e.protectedCall}, lua.Named{Name: "sha1hex", Run: sha1hex})
	e.machine.Library("cjson",
		lua.Named{Name: "encode", Run: new(encoder).encodeArgument}, lua.Named{Name: "decode", Run: e.decode}).Set("null", null{})
	return e
}

func (e *Engine) run(node *Node, source string, keys, args []string) (any, error) {
	script := e.scripts[source]
	if script == nil {
		var err error
		if script, err = e.machine.Compile(source); err != nil {
			return nil, fmt.Errorf("ERR Error compiling script: %w", err)
		}
		e.scripts[source] = script
	}
	e.node = node
	defer e.machine.Recycle()
	*e.machine.Global("KEYS"), *e.machine.Global("ARGV") = array(e.machine, keys), array(e.machine, args)
	result, err := e.machine.Run(script)
	if err != nil {
		return nil, err
	}
	return goReply(result)
}

// command runs the arguments of redis.call.
func (e *Engine) command(args lua.Args) (lua.Value, error) {
	e.words = e.words[:0]
	for _, arg := range args {
		switch word := arg.(type) {
		case string:
			e.words = append(e.words, word)
		case float64:
			e.words = append(e.words, lua.FormatNumber(word, redisDigits))
		default:
			return nil, errors.New("ERR Lua redis lib command arguments must be strings or integers")
		}
	}
	return e.node.dispatch(e.words)
}

func (e *Engine) call(args lua.Args) lua.Value {
	reply, err := e.command(args)
	if err != nil {
		lua.Raise("%v", err)
	}
	return reply
}

func (e *Engine) protectedCall(args lua.Args) lua.Value {
	reply, err := e.command(args)
	if err != nil {
		return tagged(e.machine, "err", err.Error())
	}
	return reply
}

func sha1hex(args lua.Args) lua.Value {
	sum := sha1.Sum([]byte(args.String(0)))
	return hex.EncodeToString(sum[:])
}
