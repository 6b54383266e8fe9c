package lua

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/yuin/gopher-lua/pm"
)

func (m *Machine) openString() {
	m.strings = m.Library("string", Named{"format", format}, Named{"sub", substring}, Named{"gmatch", m.gmatch},
		Named{"rep", func(args Args) Value { return strings.Repeat(args.String(0), max(args.intOr(1, 0), 0)) }})
	m.strings.Set("find", m.pushingFunc(m.find))
	m.strings.Set("match", m.pushingFunc(m.match))
}

// offset turns a position from 1, or from the end if negative, into the number
// of bytes before it.
func offset(position, length int) int {
	if position < 0 {
		position += length + 1
	}
	return min(max(position-1, 0), length)
}

func substring(args Args) Value {
	text := args.String(0)
	end := args.intOr(2, -1)
	if end < 0 {
		end += len(text) + 1
	}
	start := offset(args.intOr(1, 1), len(text))
	return text[start:max(start, min(end, len(text)))]
}

func format(args Args) Value {
	var out []byte
	for rest, next := args.String(0), 1; ; {
		literal, directive, found := strings.Cut(rest, "%")
		if out = append(out, literal...); !found {
			return string(out)
		}
		end := len(directive) - len(strings.TrimLeft(directive, "0123456789.-+ #")) + 1
		switch verb := "%" + directive[:end]; directive[end-1] {
		case '%':
			out, next = append(out, '%'), next-1
		case 's':
			out = fmt.Appendf(out, verb, args.String(next))
		case 'd', 'x':
			out = fmt.Appendf(out, verb, int64(asNumber(args.At(next))))
		case 'f':
			if number := asNumber(args.At(next)); verb == "%.0f" && float64(int64(number)) == number {
				out = strconv.AppendInt(out, int64(number), 10)
			} else {
				out = fmt.Appendf(out, verb, number)
			}
		default:
			Raise("the format %s is not supported", verb)
		}
		rest, next = directive[end:], next+1
	}
}

// search returns up to limit matches of a pattern, or all for -1.
func search(text, pattern string, start, limit int) []*pm.MatchData {
	matches, err := pm.Find(pattern, []byte(text), start, limit)
	if err != nil {
		Raise("%v", err)
	}
	return matches
}

// pushCaptures pushes a match's captures, or else the whole match if asked to.
func (m *Machine) pushCaptures(text string, match *pm.MatchData, orWhole bool) {
	first := 2
	if orWhole && match.CaptureLength() == 2 {
		first = 0
	}
	for i := first; i < match.CaptureLength(); i += 2 {
		if match.IsPosCapture(i) {
			m.push(Number(match.Capture(i)))
		} else {
			m.push(text[match.Capture(i):match.Capture(i+1)])
		}
	}
}

func (m *Machine) find(args Args) {
	text, pattern := args.String(0), args.String(1)
	start := offset(args.intOr(2, 1), len(text))
	if plain := isTrue(args.At(3)); plain {
		if i := strings.Index(text[start:], pattern); i >= 0 {
			m.push(Number(start+i+1), Number(start+i+len(pattern)))
			return
		}
	} else if matches := search(text, pattern, start, 1); len(matches) > 0 {
		m.push(Number(matches[0].Capture(0)+1), Number(matches[0].Capture(1)))
		m.pushCaptures(text, matches[0], false)
		return
	}
	m.push(nil)
}

func (m *Machine) match(args Args) {
	text := args.String(0)
	if matches := search(text, args.String(1), offset(args.intOr(2, 1), len(text)), 1); len(matches) > 0 {
		m.pushCaptures(text, matches[0], true)
	} else {
		m.push(nil)
	}
}

func (m *Machine) gmatch(args Args) Value {
	text := args.String(0)
	matches := search(text, args.String(1), 0, -1)
	return m.pushingFunc(func(Args) {
		if len(matches) > 0 {
			m.pushCaptures(text, matches[0], true)
			matches = matches[1:]
		}
	})
}
