package luaredis

import (
	"bytes"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/redlockctl/redlockctl/lockops/internal/test/luaredis/lua"
)

// decoder consumes JSON from the front of rest. Its methods return nil or false
// for text that is malformed.
type decoder struct {
	machine *lua.Machine
	rest    string
}

// decode is cjson.decode.
func (e *Engine) decode(args lua.Args) lua.Value {
	d := decoder{e.machine, args.String(0)}
	value := d.value()
	if d.skipSpace(); value == nil || d.rest != "" {
		lua.Raise("malformed JSON")
	}
	return value
}

func (d *decoder) skipSpace() {
	for d.rest != "" && (d.rest[0] == ' ' || d.rest[0] == '\n' || d.rest[0] == '\t' || d.rest[0] == '\r') {
		d.rest = d.rest[1:]
	}
}

// take consumes token if it comes next.
func (d *decoder) take(token string) bool {
	if d.skipSpace(); d.rest == "" || d.rest[0] != token[0] || !strings.HasPrefix(d.rest, token) {
		return false
	}
	d.rest = d.rest[len(token):]
	return true
}

func (d *decoder) value() lua.Value {
	switch {
	case d.take(`"`):
		if text, ok := d.text(); ok {
			return text
		}
		return nil
	case d.take("{"):
		return d.object()
	case d.take("["):
		return d.array()
	case d.take("true"):
		return true
	case d.take("false"):
		return false
	case d.take("null"):
		return null{}
	}
	return d.number()
}

func (d *decoder) number() lua.Value {
	end := 0
	for end < len(d.rest) && strings.IndexByte("0123456789+-.eE", d.rest[end]) >= 0 {
		end++
	}
	if end == 0 {
		return nil
	}
	number, err := strconv.ParseFloat(d.rest[:end], 64)
	if err != nil {
		return nil
	}
	d.rest = d.rest[end:]
	return number
}

func (d *decoder) object() lua.Value {
	table := d.machine.NewTable()
	for first := true; !d.take("}"); first = false {
		if (!first && !d.take(",")) || !d.take(`"`) {
			return nil
		}
		name, ok := d.text()
		if !ok || !d.take(":") {
			return nil
		}
		value := d.value()
		if value == nil {
			return nil
		}
		table.Set(name, value)
	}
	return table
}

func (d *decoder) array() lua.Value {
	table := d.machine.NewTable()
	for first := true; !d.take("]"); first = false {
		if !first && !d.take(",") {
			return nil
		}
		value := d.value()
		if value == nil {
			return nil
		}
		table.Append(value)
	}
	return table
}

// text reads a string whose opening quote has been taken.
func (d *decoder) text() (text string, ok bool) {
	var unescaped []byte
	for {
		end := strings.IndexByte(d.rest, '"')
		if end < 0 {
			return "", false
		}
		escape := strings.IndexByte(d.rest[:end], '\\')
		if escape < 0 {
			text, d.rest = d.rest[:end], d.rest[end+1:]
			return string(unescaped) + text, true
		}
		unescaped, d.rest = append(unescaped, d.rest[:escape]...), d.rest[escape:]
		char, ok := d.escaped()
		if !ok {
			return "", false
		}
		unescaped = utf8.AppendRune(unescaped, char)
	}
}

// escaped reads a backslash and what belongs to it.
func (d *decoder) escaped() (rune, bool) {
	if char := bytes.IndexByte(escapeLetters[:], d.rest[1]); char > 0 {
		d.rest = d.rest[2:]
		return rune(char), true
	}
	high, ok := d.codeUnit()
	if !utf16.IsSurrogate(high) {
		return high, ok
	}
	low, _ := d.codeUnit()
	char := utf16.DecodeRune(high, low)
	return char, char != utf8.RuneError
}

func (d *decoder) codeUnit() (rune, bool) {
	const length = len(`\u0000`)
	if len(d.rest) < length || !strings.HasPrefix(d.rest, `\u`) {
		return 0, false
	}
	unit, err := strconv.ParseUint(d.rest[2:length], 16, 16)
	d.rest = d.rest[length:]
	return rune(unit), err == nil
}
