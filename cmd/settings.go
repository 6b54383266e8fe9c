package cmd

import (
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// settingKind says how a setting's text is read.
type settingKind int

const (
	kindText settingKind = iota
	kindPath
	kindURLs
	kindSwitch
)

// setting is what a flag, a variable and a config file can each give.
type setting struct {
	name  string
	kind  settingKind
	group string
	usage string
}

var settingTable = []setting{
	{"redis", kindURLs, groupStore, "Use the Redis at `URL`; repeat it for independent nodes"},
	{"local", kindSwitch, groupStore, "Use the built-in store: files on this host"},
	{"dir", kindPath, groupStore, "Keep the built-in store in `DIR` (default ~/.local/state/redlockctl)"},
	{"prefix", kindText, groupStore, "Put `TEXT` before every key"},
	{"config", kindPath, groupStore, "Read settings from `FILE` only"},
	{"quorum", kindText, groupRedis, "`RULE` for several nodes: majority (default) or all"},
	{"replicas", kindText, groupRedis, "Count a grant or renewal only once `N` replicas have it"},
	{"min-uptime", kindText, groupRedis, "Take no new grant from a node that is younger than `TIME`"},
	{"connect-timeout", kindText, groupRedis, "Give up on a silent node after `TIME` (default 3s)"},
	{"username", kindText, groupRedis, "Log in as the ACL user `NAME`"},
	{"password-file", kindPath, groupRedis, "Read the password from `FILE`"},
	{"sentinel-password-file", kindPath, groupRedis, "Read the Sentinels' password from `FILE`"},
	{"tls-ca", kindPath, groupRedis, "Trust the authorities in `FILE`"},
	{"tls-cert", kindPath, groupRedis, "Present the client certificate in `FILE`"},
	{"tls-key", kindPath, groupRedis, "Read its key from `FILE`"},
	{"tls-server-name", kindText, groupRedis, "Expect `NAME` in the server's certificate"},
	{"ttl", kindText, groupLock, "Make the lease `TIME` long (default 30s)"},
	{"grace", kindText, groupJob, "Allow `TIME` from TERM to KILL when stopping the job (default 10s)"},
}

// Passwords are settings that no flag and no config file can give.
const (
	password         = "password"
	sentinelPassword = "sentinel-password"
)

func findSetting(name string) (setting, bool) {
	i := slices.IndexFunc(settingTable, func(s setting) bool { return s.name == name })
	if i < 0 {
		return setting{}, false
	}
	return settingTable[i], true
}

func variableOf(name string) string {
	return "REDLOCKCTL_" + strings.ToUpper(strings.ReplaceAll(name, "-", "_"))
}

func addSettingFlag(flags *pflag.FlagSet, name string) {
	switch s, _ := findSetting(name); s.kind {
	case kindURLs:
		flags.StringArray(name, nil, s.usage)
	case kindSwitch:
		flags.Bool(name, false, s.usage)
	case kindText, kindPath:
		flags.String(name, "", s.usage)
	}
}

func addStoreFlags(root *cobra.Command) {
	flags := root.PersistentFlags()
	for _, group := range []string{groupStore, groupRedis} {
		inGroup(flags, group, func() {
			for _, s := range settingTable {
				if s.group == group {
					addSettingFlag(flags, s.name)
				}
			}
		})
	}
	completeWords(root, "quorum", "majority", "all")
	_ = root.MarkPersistentFlagDirname("dir")
}

// value is a setting as one source gave it.
type value struct {
	words []string
	// source names the flag, the variable, or the file and line.
	source string
}

func (v value) isSet() bool  { return v.source != "" }
func (v value) isFlag() bool { return strings.HasPrefix(v.source, "--") }

func (v value) text() string {
	if len(v.words) == 0 {
		return ""
	}
	return v.words[0]
}

// reject blames the source: a bad flag is wrong usage, and the rest bad configuration.
func (v value) reject(reason any) *problem {
	if v.isFlag() {
		return usageError("%s: %q: %v", v.source, withoutSecret(v.text()), reason)
	}
	return configError("%s: %q: %v", v.source, withoutSecret(v.text()), reason)
}

// layer is the settings of one source.
type layer map[string]value

// set reads text by the setting's kind. A relative path starts at base.
func (l layer) set(s setting, source, base string, words ...string) {
	switch s.kind {
	case kindURLs:
		words = splitURLs(words)
	case kindPath:
		if words[0] != "" {
			words = []string{absolute(words[0], base)}
		}
	case kindText, kindSwitch:
	}
	l[s.name] = value{words, source}
}

// absolute makes a path mean the same to nested and background processes.
func absolute(path, base string) string {
	if rest, inHome := strings.CutPrefix(path, "~/"); inHome && homeDir() != "" {
		return filepath.Join(homeDir(), rest)
	} else if filepath.IsAbs(path) {
		return path
	}
	if base == "" {
		base, _ = os.Getwd()
	}
	// Join would resolve ".." without regard to symbolic links.
	return strings.TrimSuffix(base, "/") + "/" + strings.TrimPrefix(path, "./")
}

// splitURLs cuts at a comma or space before a scheme. Other commas separate the
// hosts of one URL.
func splitURLs(words []string) (urls []string) {
	for _, word := range words {
		start := 0
		for i := range len(word) {
			if strings.IndexByte(", \t\n", word[i]) >= 0 && startsWithScheme(word[i+1:]) {
				urls, start = append(urls, word[start:i]), i+1
			}
		}
		urls = append(urls, word[start:])
	}
	for i, url := range urls {
		urls[i] = strings.Trim(url, ", \t\r\n")
	}
	return urls
}

func startsWithScheme(text string) bool {
	scheme, _, found := strings.Cut(text[:min(len(text), len("rediss+sentinel://"))], "://")
	scheme = strings.ToLower(scheme)
	return found && (strings.HasPrefix(scheme, "redis") || scheme == "unix") && !strings.ContainsAny(scheme, ", ")
}

func flagLayer(flags *pflag.FlagSet) layer {
	l := layer{}
	for _, s := range settingTable {
		if flag := flags.Lookup(s.name); flag == nil || !flag.Changed {
			continue
		} else if list, isList := flag.Value.(pflag.SliceValue); isList {
			l.set(s, "--"+s.name, "", list.GetSlice()...)
		} else {
			l.set(s, "--"+s.name, "", flag.Value.String())
		}
	}
	return l
}

// environmentLayer skips empty variables, but for those that choose where the
// lock is: an unset CI secret must not send it somewhere else.
func environmentLayer() layer {
	l := layer{}
	for _, s := range append(settingTable, setting{name: password}) {
		variable := variableOf(s.name)
		text, set := os.LookupEnv(variable)
		if !set || (text == "" && !slices.Contains([]string{"redis", "dir", "config", "prefix"}, s.name)) {
			continue
		} else if s.kind == kindURLs {
			l.set(s, variable, "", strings.Fields(text)...)
		} else {
			l.set(s, variable, "", text)
		}
	}
	return l
}

// layers are sources, the one that wins first.
type layers []layer

// get returns the highest value of any of the names, and which name it has.
func (ls layers) get(names ...string) (name string, v value) {
	for _, l := range ls {
		for _, name := range names {
			if v, ok := l[name]; ok {
				return name, v
			}
		}
	}
	return "", value{}
}

func (ls layers) value(name string) value {
	_, v := ls.get(name)
	return v
}
