package lua

import (
	"fmt"
	"math"
	"strconv"
	"strings"
)

// Value is nil, a bool, a float64, a string, a *Table or a *Function. Any other
// type is opaque to scripts.
type Value = any

// Digits is how many significant digits Lua prints of a number.
const Digits = 14

// Error is what a script has thrown.
type Error struct{ Value Value }

func (e *Error) Error() string { return toString(e.Value) }

// Raise throws an error in the script that is running.
func Raise(format string, args ...any) { panic(&Error{fmt.Sprintf(format, args...)}) }

// smallNumbers spares the allocation that puts a float64 into a Value.
var smallNumbers = func() (numbers [256]Value) {
	for i := range numbers {
		numbers[i] = float64(i)
	}
	return numbers
}()

// Number makes a Value of a whole number.
func Number[T int | int64](n T) Value {
	if n >= 0 && int(n) < len(smallNumbers) {
		return smallNumbers[n]
	}
	return float64(n)
}

// boxed makes a Value of any number.
func boxed(number float64) Value {
	if whole := int(number); float64(whole) == number && whole > 0 {
		return Number(whole)
	}
	return number
}

// FormatNumber is C's %g with that many digits.
func FormatNumber(number float64, digits int) string {
	switch {
	case number == math.Trunc(number) && math.Abs(number) < math.Pow10(digits):
		return strconv.FormatInt(int64(number), 10)
	case math.IsInf(number, 1):
		return "inf"
	case math.IsInf(number, -1):
		return "-inf"
	}
	return strconv.FormatFloat(number, 'g', digits, 64)
}

func isTrue(value Value) bool {
	truth, isBool := value.(bool)
	return truth || (!isBool && value != nil)
}

// isEqual is ==, without the detour that Go takes to compare two interfaces.
func isEqual(a, b Value) bool {
	if text, ok := a.(string); ok {
		other, ok := b.(string)
		return ok && text == other
	}
	return a == b
}

// TypeName is Lua's type().
func TypeName(value Value) string {
	switch value.(type) {
	case nil:
		return "nil"
	case bool:
		return "boolean"
	case float64:
		return "number"
	case string:
		return "string"
	case *Table:
		return "table"
	case *Function:
		return "function"
	}
	return "userdata"
}

func toNumber(value Value) (float64, bool) {
	if text, ok := value.(string); ok {
		number, err := strconv.ParseFloat(strings.TrimSpace(text), 64)
		return number, err == nil
	}
	number, ok := value.(float64)
	return number, ok
}

// toString leaves out the address of a table, which would differ between runs.
func toString(value Value) string {
	switch value := value.(type) {
	case string:
		return value
	case float64:
		return FormatNumber(value, Digits)
	case bool:
		return strconv.FormatBool(value)
	}
	return TypeName(value)
}

func asNumber(value Value) float64 {
	if number, ok := value.(float64); ok {
		return number
	}
	number, ok := toNumber(value)
	if !ok {
		Raise("number expected, got %s", TypeName(value))
	}
	return number
}

func asString(value Value) string {
	if text, ok := value.(string); ok {
		return text
	} else if _, ok := value.(float64); !ok {
		Raise("string expected, got %s", TypeName(value))
	}
	return toString(value)
}

func asTable(value Value) *Table {
	table, ok := value.(*Table)
	if !ok {
		Raise("table expected, got %s", TypeName(value))
	}
	return table
}

// less compares two numbers or two strings.
func less(a, b Value, orEqual bool) bool {
	switch a := a.(type) {
	case float64:
		if b, ok := b.(float64); ok {
			return a < b || (orEqual && a == b)
		}
	case string:
		if b, ok := b.(string); ok {
			return a < b || (orEqual && a == b)
		}
	}
	Raise("attempt to compare %s with %s", TypeName(a), TypeName(b))
	return false
}
