package runner

// table is every process of the host at one moment.
type table []process

func (t table) childrenOf(parent int) []process {
	return t.filter(func(p process) bool { return p.parent == parent })
}

func (t table) inGroup(group int) []process {
	return t.filter(func(p process) bool { return p.group == group })
}

func (t table) filter(match func(process) bool) (matches []process) {
	for _, p := range t {
		if match(p) {
			matches = append(matches, p)
		}
	}
	return matches
}
