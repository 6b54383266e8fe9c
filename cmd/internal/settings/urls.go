package settings

import (
	"strings"

	"github.com/redlockctl/redlockctl/cmd/internal/spelling"
	"github.com/redlockctl/redlockctl/lockops"
)

// splitURLs cuts at a comma or space before a scheme. Other commas separate the
// hosts of one URL. Quotes and brackets around a list or its members are dropped.
func splitURLs(words []string) (urls []string) {
	for _, word := range words {
		word = withoutListMarks(word)
		start := 0
		for i := range len(word) {
			if strings.IndexByte(", \t\n", word[i]) >= 0 && startsWithScheme(word[i+1:]) && !isClientCommand(word) {
				urls, start = append(urls, word[start:i]), i+1
			}
		}
		urls = append(urls, word[start:])
	}
	for i, url := range urls {
		urls[i] = spelling.Bare(strings.Trim(url, ", \t\r\n"))
	}
	return urls
}

// splitVariable also cuts at every space, since a variable cannot be repeated.
func splitVariable(text string) []string {
	text = withoutListMarks(text)
	if isClientCommand(text) {
		return []string{text}
	}
	return splitURLs(strings.Fields(text))
}

func withoutListMarks(text string) string {
	text = strings.TrimSpace(text)
	if isArray := strings.HasPrefix(text, `["`) && strings.HasSuffix(text, `"]`); isArray {
		text = text[1 : len(text)-1]
	}
	// In `"a", "b"` the first and the last quote are not a pair.
	if bare := spelling.Bare(text); !strings.ContainsAny(bare, `"'`) {
		return bare
	}
	return text
}

func startsWithScheme(text string) bool {
	const longest = len(`"valkeys+sentinel://`)
	scheme, _, found := strings.Cut(text[:min(len(text), longest)], "://")
	scheme = strings.ToLower(strings.TrimLeft(scheme, `"'`))
	isKnown := strings.HasPrefix(scheme, "redis") || strings.HasPrefix(scheme, "valkey") || scheme == "unix"
	return found && isKnown && !strings.ContainsAny(scheme, ", ")
}

// isClientCommand reports a line such as "redis-cli -u URL", which consoles offer for copying.
func isClientCommand(text string) bool {
	return strings.HasPrefix(text, "redis-cli ") || strings.HasPrefix(text, "valkey-cli ")
}

// usesTLS gives a URL that cannot be read the benefit of the doubt, so that its own error is the one shown.
func usesTLS(url string) bool {
	info, err := lockops.DescribeURL(url)
	return err != nil || info.TLS
}

func hasPassword(url string) bool {
	info, _ := lockops.DescribeURL(url)
	return info.HasPassword
}

func mayHoldSecret(url string) bool {
	info, err := lockops.DescribeURL(url)
	return err != nil || info.HasCredentials || strings.Contains(url, "@")
}

// withoutCredentials names each server without a secret. Nested calls of any release
// compare the result, so where that is safe it keeps one form: what follows the last @.
func withoutCredentials(urls []string) (bare []string) {
	for _, url := range urls {
		info, _ := lockops.DescribeURL(url)
		rest := url[strings.LastIndexByte(url, '@')+1:]
		probe := rest
		if scheme, _, found := strings.Cut(url, "://"); found && rest != url {
			probe = scheme + "://" + rest
		}
		if left, err := lockops.DescribeURL(probe); err != nil || left.HasCredentials || left.Server != info.Server {
			rest = info.Server
		}
		bare = append(bare, rest)
	}
	return bare
}
