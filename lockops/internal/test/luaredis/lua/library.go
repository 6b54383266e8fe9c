package lua

import (
	"math"
	"slices"
	"sort"
	"strings"
)

func (m *Machine) openBase() {
	next := m.pushingFunc(func(args Args) { m.push(asTable(args.At(0)).after(args.At(1))) })
	m.nextElement = m.pushingFunc(func(args Args) {
		index := args.intOr(1, 0) + 1
		if element := asTable(args.At(0)).At(index); element != nil {
			m.push(Number(index), element)
		}
	})
	for name, function := range map[string]*Function{
		"next":     next,
		"pairs":    m.pushingFunc(func(args Args) { m.push(next, asTable(args.At(0)), nil) }),
		"ipairs":   m.pushingFunc(func(args Args) { m.push(m.nextElement, asTable(args.At(0)), Number(0)) }),
		"unpack":   m.pushingFunc(m.unpack),
		"select":   m.pushingFunc(m.selectArgs),
		"pcall":    m.pushingFunc(m.protectedCall),
		"error":    m.Func(func(args Args) Value { panic(&Error{args.At(0)}) }),
		"type":     m.Func(func(args Args) Value { return TypeName(args.At(0)) }),
		"tostring": m.Func(func(args Args) Value { return toString(args.At(0)) }),
		"tonumber": m.Func(convertToNumber),
		"rawget":   m.Func(func(args Args) Value { return asTable(args.At(0)).Get(args.At(1)) }),

		"setmetatable": m.Func(setMetatable),
	} {
		*m.Global(name) = function
	}
}

func convertToNumber(args Args) Value {
	if len(args) != 1 {
		Raise("tonumber takes one argument here")
	} else if number, ok := toNumber(args[0]); ok {
		return number
	}
	return nil
}

func setMetatable(args Args) Value {
	metatable := asTable(args.At(1))
	for key := range metatable.All() {
		if name := toString(key); strings.HasPrefix(name, "__") && name != "__index" {
			Raise("%s is not supported", name)
		}
	}
	asTable(args[0]).fallback = metatable.Get("__index")
	return args[0]
}

func (m *Machine) unpack(args Args) {
	table := asTable(args.At(0))
	for i, last := args.intOr(1, 1), args.intOr(2, table.Len()); i <= last; i++ {
		m.push(table.At(i))
	}
}

func (m *Machine) selectArgs(args Args) {
	if args.At(0) == "#" {
		m.push(Number(len(args) - 1))
	} else {
		m.push(args[min(args.intOr(0, 1), len(args)):]...)
	}
}

func (m *Machine) protectedCall(args Args) {
	m.push(true)
	base := len(m.stack)
	m.push(args[1:]...)
	if failure := protect(func() { m.call(args[0], base) }); failure != nil {
		m.stack = append(m.stack[:base-1], false, failure.Value)
	}
}

func (m *Machine) openMath() {
	single := func(operate func(float64) float64) func(Args) Value {
		return func(args Args) Value { return operate(asNumber(args.At(0))) }
	}
	fold := func(pick func(a, b float64) float64) func(Args) Value {
		return func(args Args) Value {
			result := asNumber(args.At(0))
			for _, arg := range args[1:] {
				result = pick(result, asNumber(arg))
			}
			return result
		}
	}
	m.Library("math",
		Named{"max", fold(math.Max)}, Named{"min", fold(math.Min)},
		Named{"floor", single(math.Floor)}, Named{"ceil", single(math.Ceil)}, Named{"abs", single(math.Abs)},
	).Set("huge", math.Inf(1))
}

func (m *Machine) openTable() {
	m.Library("table", Named{"insert", insert}, Named{"remove", remove}, Named{"concat", concat}, Named{"sort", m.sort})
}

// sequence returns the first argument, without holes at its end.
func sequence(args Args) *Table {
	table := asTable(args.At(0))
	table.list = table.list[:table.Len()]
	return table
}

func insert(args Args) Value {
	table := sequence(args)
	if len(args) == 2 {
		table.Append(args[1])
	} else {
		table.list = slices.Insert(table.list, args.intOr(1, 1)-1, args.At(2))
	}
	return nil
}

func remove(args Args) Value {
	table := sequence(args)
	index := args.intOr(1, len(table.list))
	if index < 1 || index > len(table.list) {
		return nil
	}
	removed := table.list[index-1]
	table.list = slices.Delete(table.list, index-1, index)
	return removed
}

func concat(args Args) Value {
	table, separator := sequence(args), ""
	if args.At(1) != nil {
		separator = args.String(1)
	}
	var parts []string
	for i := args.intOr(2, 1); i <= args.intOr(3, len(table.list)); i++ {
		parts = append(parts, asString(table.At(i)))
	}
	return strings.Join(parts, separator)
}

func (m *Machine) sort(args Args) Value {
	list, before := sequence(args).list, args.At(1)
	sort.SliceStable(list, func(i, j int) bool {
		if before == nil {
			return less(list[i], list[j], false)
		}
		return isTrue(m.apply(before, list[i], list[j]))
	})
	return nil
}
