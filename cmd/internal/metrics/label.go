package metrics

import (
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// labelValue is what stands between the quotes for a key or a prefix. No two get
// the same: one repeated series would make Prometheus refuse the page.
func labelValue(key string) string {
	if needsSpellingOut(key) {
		key = strconv.Quote(key)
	}
	key = strings.ReplaceAll(key, `\`, `\\`)
	key = strings.ReplaceAll(key, `"`, `\"`)
	return strings.ReplaceAll(key, "\n", `\n`)
}

// needsSpellingOut is true of bytes that the format refuses, of characters that
// it would pass to a terminal, and of a key that reads like one spelt out.
func needsSpellingOut(key string) bool {
	isObeyed := func(r rune) bool {
		return (unicode.IsControl(r) && r != '\n' && r != '\t') || unicode.Is(unicode.Bidi_Control, r)
	}
	if !utf8.ValidString(key) || strings.ContainsFunc(key, isObeyed) {
		return true
	}
	inner, err := strconv.Unquote(key)
	return err == nil && needsSpellingOut(inner)
}
