package lua

import (
	"iter"
	"slices"
)

// Table is a Lua table. Scripts' tables are small, so it searches instead of
// hashing, and it is walked in the order of insertion.
type Table struct {
	// list has the keys from 1, and may have holes.
	list []Value
	// fields has the other keys. One that was set to nil keeps its place, so
	// that a walk can go on from it.
	fields []field
	// tags has the tagOf each field's key.
	tags []byte
	// fallback is the __index of its metatable.
	fallback Value
}

type field struct{ key, value Value }

// tagOf is a cheap hash, by which a search passes over most other keys.
func tagOf(key Value) byte {
	if name, ok := key.(string); ok && name != "" {
		return byte(len(name))*31 + name[0]*7 + name[len(name)/2]*3 + name[len(name)-1]
	}
	return 0
}

// Len is Lua's # operator.
func (t *Table) Len() int {
	length := len(t.list)
	for length > 0 && t.list[length-1] == nil {
		length--
	}
	return length
}

// Append sets the element after the last.
func (t *Table) Append(value Value) { t.list = append(t.list, value) }

// At returns the element at an index from 1.
func (t *Table) At(index int) Value {
	if index >= 1 && index <= len(t.list) {
		return t.list[index-1]
	} else if len(t.fields) == 0 {
		return nil
	}
	return t.Get(Number(index))
}

// position returns the place that key has or would have in the list, or -1.
func position(key Value) int {
	if number, ok := key.(float64); ok && number >= 1 && float64(int(number)) == number {
		return int(number) - 1
	}
	return -1
}

func (t *Table) fieldIndex(key Value, tag byte) int {
	for i, other := range t.tags {
		if other == tag && isEqual(t.fields[i].key, key) {
			return i
		}
	}
	return -1
}

// Get returns the value of a key.
func (t *Table) Get(key Value) Value {
	if i := position(key); i >= 0 && i < len(t.list) {
		return t.list[i]
	} else if i := t.fieldIndex(key, tagOf(key)); i >= 0 {
		return t.fields[i].value
	}
	return nil
}

// Set gives a key a value, or removes it with nil.
func (t *Table) Set(key, value Value) {
	place := position(key)
	if place >= 0 && place < len(t.list) {
		t.list[place] = value
		return
	}
	tag := tagOf(key)
	switch i := t.fieldIndex(key, tag); {
	case key == nil:
		Raise("table index is nil")
	case i >= 0 && (t.fields[i].value != nil || place != len(t.list)):
		t.fields[i].value = value
	case value == nil:
	case place == len(t.list):
		t.list = append(t.list, value)
		t.adoptFollowing()
	default:
		t.fields, t.tags = append(t.fields, field{key, value}), append(t.tags, tag)
	}
}

// adoptFollowing moves into the list the fields that now continue it.
func (t *Table) adoptFollowing() {
	for len(t.fields) > 0 {
		i := t.fieldIndex(Number(len(t.list)+1), 0)
		if i < 0 {
			return
		}
		t.list = append(t.list, t.fields[i].value)
		t.fields, t.tags = slices.Delete(t.fields, i, i+1), slices.Delete(t.tags, i, i+1)
	}
}

// from returns the first pair at or after a cursor, which counts through the
// list and then the fields. The key is nil at the end.
func (t *Table) from(cursor int) (key, value Value, next int) {
	for ; cursor < len(t.list); cursor++ {
		if t.list[cursor] != nil {
			return Number(cursor + 1), t.list[cursor], cursor + 1
		}
	}
	for ; cursor < len(t.list)+len(t.fields); cursor++ {
		if f := t.fields[cursor-len(t.list)]; f.value != nil {
			return f.key, f.value, cursor + 1
		}
	}
	return nil, nil, cursor
}

// after is Lua's next().
func (t *Table) after(previous Value) (key, value Value) {
	cursor := position(previous) + 1
	if previous != nil && (cursor == 0 || cursor > len(t.list)) {
		cursor = len(t.list) + t.fieldIndex(previous, tagOf(previous)) + 1
	}
	key, value, _ = t.from(cursor)
	return key, value
}

// All walks the keys and their values.
func (t *Table) All() iter.Seq2[Value, Value] {
	return func(yield func(key, value Value) bool) {
		key, value, cursor := t.from(0)
		for key != nil && yield(key, value) {
			key, value, cursor = t.from(cursor)
		}
	}
}
