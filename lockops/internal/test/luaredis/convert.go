package luaredis

import (
	"errors"

	"github.com/redlockctl/redlockctl/lockops/internal/test/luaredis/lua"
)

// redisDigits is how many significant digits Redis prints of a number.
const redisDigits = 17

func array(m *lua.Machine, texts []string) *lua.Table {
	table := m.NewTable()
	for _, text := range texts {
		table.Append(text)
	}
	return table
}

// tagged is a status ("ok") or an error ("err") as a script sees it.
func tagged(m *lua.Machine, tag, text lua.Value) *lua.Table {
	table := m.NewTable()
	table.Set(tag, text)
	return table
}

// goReply converts a script's result as Redis does: numbers lose their
// fraction, and an array ends at its first nil.
func goReply(value lua.Value) (any, error) {
	switch typed := value.(type) {
	case string:
		return value, nil
	case float64:
		return int64(typed), nil
	case bool:
		if typed {
			return int64(1), nil
		}
	case *lua.Table:
		if message, ok := typed.Get("err").(string); ok {
			return nil, errors.New(message)
		} else if status, ok := typed.Get("ok").(string); ok {
			return status, nil
		}
		elements := make([]any, 0, typed.Len())
		for i := 1; typed.At(i) != nil; i++ {
			element, err := goReply(typed.At(i))
			if err != nil {
				return nil, err
			}
			elements = append(elements, element)
		}
		return elements, nil
	}
	return nil, nil
}
