package settings

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"

	"github.com/redlockctl/redlockctl/cmd/internal/exit"
	"github.com/redlockctl/redlockctl/cmd/internal/spelling"
)

const systemConfig = "/etc/redlockctl/config.toml"

// fileLayers reads the file that was named, or else the default ones that exist.
func fileLayers(named value) (files layers, err error) {
	paths := []string{systemConfig}
	if named.isSet() && named.text() == "" {
		return nil, exit.ConfigError("%s is empty", named.source)
	} else if named.isSet() {
		paths = named.words
	} else if home := homeDir(); home != "" && !isClosed(filepath.Join(home, ".config")) {
		paths = []string{filepath.Join(userConfigDir(home), "config.toml"), systemConfig}
	}
	for _, path := range paths {
		text, err := readText(path)
		if missing := errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR); missing && !named.isSet() && !isLink(path) {
			continue
		} else if err != nil {
			return nil, exit.ConfigError("cannot read the config file %s: %v", path, err).WithHint("%s", named.oddPathHint())
		}
		file, err := parseConfig(path, text)
		if err != nil {
			return nil, err
		}
		files = append(files, file)
	}
	return files, nil
}

// isLink tells a dangling link, which someone meant to be read, from no file.
func isLink(path string) bool {
	_, err := os.Readlink(path)
	return err == nil
}

// configEntry is a line of a config file that names a setting.
type configEntry struct {
	setting
	key, source string
}

// parseConfig quotes no value in its errors, since a URL may hold a password.
func parseConfig(path, text string) (layer, error) {
	// TOML must be UTF-8, but a comment in a legacy code page harms nobody.
	isLegacy := !utf8.ValidString(text)
	text = strings.ToValidUTF8(withLineFeeds(text), string(utf8.RuneError))
	entries, err := listEntries(path, text)
	if err != nil {
		return nil, err
	}
	var document map[string]any
	if err := toml.Unmarshal([]byte(text), &document); err != nil {
		return nil, explainSyntax(path, text, err)
	}
	file := layer{}
	for _, entry := range entries {
		words, ok := wordsOf(document[entry.key], entry.kind == kindURLs)
		if !ok {
			return nil, entry.notSingle()
		} else if isLegacy && strings.ContainsRune(strings.Join(words, ""), utf8.RuneError) {
			return nil, exit.ConfigError("%s: the value of %s is in a legacy code page", entry.source, entry.name).WithHint("save the file as UTF-8")
		}
		file.set(entry.setting, value{words: words, source: entry.source, configFile: path})
	}
	return file, nil
}

// listEntries checks the keys in order, and stops at a syntax error. It goes
// before the decoder, whose time grows with the square of the number of keys.
func listEntries(path, text string) (entries []configEntry, _ error) {
	var parser unstable.Parser
	for parser.Reset([]byte(text)); parser.NextExpression(); {
		expression := parser.Expression()
		parts := expression.Key()
		parts.Next()
		entry := configEntry{key: string(parts.Node().Data), source: lineOf(path, parser.Shape(parts.Node().Raw).Start.Line)}
		if expression.Kind != unstable.KeyValue {
			return nil, exit.ConfigError("%s: the file has no sections, such as [%s]", entry.source, spelling.WithoutSecret(entry.key)).
				WithHint(`remove that line, and write each setting by itself: redis = "redis://host:6379"`)
		}
		var known bool
		entry.setting, known = findSetting(canonicalName(entry.key))
		earlier := slices.IndexFunc(entries, func(e configEntry) bool { return e.name == entry.name })
		switch {
		case !known || entry.name == "config":
			return nil, exit.ConfigError("%s: unknown key %q", entry.source, spelling.WithoutSecret(entry.key)).WithHint("%s", adviseOnKey(entry.key))
		case earlier >= 0:
			return nil, exit.ConfigError("%s: %s is already set (%s)", entry.source, entry.name, entries[earlier].source)
		case !parts.IsLast() || hasTable(expression.Value()):
			return nil, entry.notSingle()
		}
		entries = append(entries, entry)
	}
	return entries, nil
}

func lineOf(path string, line int) string { return fmt.Sprintf("%s, line %d", path, line) }

func (e configEntry) notSingle() error {
	return exit.ConfigError("%s: %s must be a single value, not a list, table or date", e.source, e.name)
}

func hasTable(node *unstable.Node) bool {
	for members := node.Children(); node.Kind == unstable.Array && members.Next(); {
		if hasTable(members.Node()) {
			return true
		}
	}
	return node.Kind == unstable.InlineTable
}

func wordsOf(item any, listAllowed bool) (words []string, ok bool) {
	switch item := item.(type) {
	case string:
		return []string{item}, true
	case bool, int64:
		return []string{fmt.Sprint(item)}, true
	case float64:
		return []string{strconv.FormatFloat(item, 'f', -1, 64)}, true
	case []any:
		for _, element := range item {
			word, isText := element.(string)
			if !isText {
				return nil, false
			}
			words = append(words, word)
		}
		return words, listAllowed
	}
	return nil, false
}
