package settings

import (
	"net/url"
	"os"
	"slices"
	"strings"
	"time"
)

// Export returns the settings for a process of our own, secrets included.
func (s *Settings) Export() url.Values {
	fields := encodeStore(withLatestPasswords(s.store))
	fields.Set("ttl", s.TTL.String())
	fields.Set("grace", s.Grace.String())
	return fields
}

// Import is the reverse of Export. Its errors are blamed on source.
func Import(fields url.Values, source string) *Settings {
	s := &Settings{store: decodeStore(fields, source)}
	s.TTL, _ = time.ParseDuration(fields.Get("ttl"))
	s.Grace, _ = time.ParseDuration(fields.Get("grace"))
	return s
}

// EnvironmentWithoutSecrets is ours, for a process that gets its settings from Export.
func EnvironmentWithoutSecrets() []string {
	var secret []string
	for name, v := range environmentLayer() {
		if hasSecret(layer{name: v}) {
			secret = append(secret, VariableOf(name))
		}
	}
	return slices.DeleteFunc(os.Environ(), func(entry string) bool {
		name, _, _ := strings.Cut(entry, "=")
		return slices.Contains(secret, name)
	})
}

func encodeStore(store layer) url.Values {
	fields := url.Values{}
	encodeLayer(fields, "set.", store)
	for name, v := range store {
		if v.file != "" {
			fields.Set("file."+name, v.file)
		}
		if v.content != "" {
			fields.Set("pem."+name, v.content)
		}
	}
	return fields
}

func decodeStore(fields url.Values, source string) layer {
	store := decodeLayer(fields, "set.", source)
	for name, v := range store {
		v.file, v.content = fields.Get("file."+name), fields.Get("pem."+name)
		store[name] = v
	}
	return store
}

func encodeLayer(fields url.Values, prefix string, l layer) {
	for name, v := range l {
		fields[prefix+name] = v.words
	}
}

func decodeLayer(fields url.Values, prefix, source string) layer {
	l := layer{}
	for field, words := range fields {
		if name, ok := strings.CutPrefix(field, prefix); ok {
			l[name] = value{words: words, source: source}
		}
	}
	return l
}
