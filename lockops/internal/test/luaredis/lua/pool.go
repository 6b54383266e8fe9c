package lua

// pool hands out objects for the length of one run. A script leaves nothing
// behind, so the next run gets the same ones again, with the room that they have grown.
type pool[T any] struct {
	objects []*T
	used    int
}

// take returns an object as its last user left it.
func (p *pool[T]) take() *T {
	if p.used == len(p.objects) {
		p.objects = append(p.objects, new(T))
	}
	p.used++
	return p.objects[p.used-1]
}

// NewTable returns an empty table, which is valid until Recycle.
func (m *Machine) NewTable() *Table {
	t := m.tables.take()
	t.list, t.fields, t.tags, t.fallback = t.list[:0], t.fields[:0], t.tags[:0], nil
	return t
}

// newFrame does not clear the variables, since each is set where it is declared.
func (m *Machine) newFrame(outer *frame, size int) *frame {
	f := m.frames.take()
	if f.outer = outer; len(f.locals) < size {
		f.locals = make([]Value, size)
	}
	return f
}

// Recycle takes back the tables and functions that have been made since its last call.
func (m *Machine) Recycle() { m.tables.used, m.frames.used, m.functions.used = 0, 0, 0 }
