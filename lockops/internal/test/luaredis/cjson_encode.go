package luaredis

import (
	"fmt"
	"math"
	"strconv"

	"github.com/redlockctl/redlockctl/lockops/internal/test/luaredis/lua"
)

// null is cjson.null.
type null struct{}

// encoder writes JSON as Redis's cjson does: numbers have 14 digits, an empty
// table is an object, and strings are bytes.
type encoder struct{ out []byte }

func (e *encoder) encodeArgument(args lua.Args) lua.Value {
	e.out = e.out[:0]
	e.value(args.At(0))
	return string(e.out)
}

func (e *encoder) value(value lua.Value) {
	switch value := value.(type) {
	case nil, null:
		e.out = append(e.out, "null"...)
	case bool:
		e.out = strconv.AppendBool(e.out, value)
	case string:
		e.text(value)
	case float64:
		if math.IsInf(value, 0) || math.IsNaN(value) {
			lua.Raise("Cannot serialise number: must not be NaN or Inf")
		}
		e.out = append(e.out, lua.FormatNumber(value, lua.Digits)...)
	case *lua.Table:
		if length := arrayLength(value); length > 0 {
			e.array(value, length)
		} else {
			e.object(value)
		}
	default:
		lua.Raise("Cannot serialise %s: type not supported", lua.TypeName(value))
	}
}

// arrayLength returns a table's highest index, or 0 unless all its keys are
// whole numbers from 1.
func arrayLength(table *lua.Table) (length int) {
	count := 0
	for key := range table.All() {
		index, _ := key.(float64)
		if index < 1 || index != math.Trunc(index) {
			return 0
		}
		length, count = max(length, int(index)), count+1
	}
	if length > max(10, 2*count) {
		lua.Raise("Cannot serialise table: excessively sparse array")
	}
	return length
}

func (e *encoder) array(table *lua.Table, length int) {
	e.out = append(e.out, '[')
	for i := range length {
		if i > 0 {
			e.out = append(e.out, ',')
		}
		e.value(table.At(i + 1))
	}
	e.out = append(e.out, ']')
}

func (e *encoder) object(table *lua.Table) {
	e.out = append(e.out, '{')
	start := len(e.out)
	for key, value := range table.All() {
		if len(e.out) > start {
			e.out = append(e.out, ',')
		}
		e.text(lua.Args{key}.String(0))
		e.out = append(e.out, ':')
		e.value(value)
	}
	e.out = append(e.out, '}')
}

// escapeLetters gives the letter that follows the backslash for each byte that has one.
var escapeLetters = [256]byte{'"': '"', '\\': '\\', '/': '/', '\b': 'b', '\f': 'f', '\n': 'n', '\r': 'r', '\t': 't'}

func (e *encoder) text(text string) {
	out := append(e.out, '"')
	for i := range len(text) {
		switch char := text[i]; {
		case escapeLetters[char] != 0:
			out = append(out, '\\', escapeLetters[char])
		case char < ' ' || char == 0x7f:
			out = fmt.Appendf(out, `\u%04x`, char)
		default:
			out = append(out, char)
		}
	}
	e.out = append(out, '"')
}
