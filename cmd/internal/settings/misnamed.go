package settings

import (
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/redlockctl/redlockctl/cmd/internal/spelling"
	"github.com/redlockctl/redlockctl/lockops"
)

const variablePrefix = "REDLOCKCTL_"

// flagsOnly describe one job. As settings they would also apply to every call nested in it.
var flagsOnly = []string{
	"wait", "nonblock", "conflict-exit-code", "replace", "max-waiters", "exclusive", "shared", "slots", "note", "layout",
	"command", "max-runtime", "min-hold", "once-per", "schedule", "cleanup", "stop-signal", "signal-main", "while-pid",
	"job", "ok-exit", "retries", "at-most-once", "start-within", "keep-output",
	"quiet", "verbose", "color", "json",
}

// otherNames are what other tools call our settings and flags.
var otherNames = map[string]string{
	"url": "redis", "urls": "redis", "uri": "redis", "dsn": "redis", "host": "redis", "hosts": "redis", "port": "redis", "db": "redis",
	"addr": "redis", "address": "redis", "server": "redis", "servers": "redis", "nodes": "redis", "endpoint": "redis", "store": "redis",
	"tls": "redis", "ssl": "redis", "database": "redis",
	"user": "username", "pass": password, "passwd": password, "auth": password, sentinelPassword: "sentinel-password-file",
	"namespace": "prefix", "key-prefix": "prefix", "path": "dir", "lock-dir": "dir", "state-dir": "dir",
	"lease": "ttl", "expiry": "ttl", "expire": "ttl", "lock-ttl": "ttl", "timeout": "wait", "debug": "verbose",
	"ca": "tls-ca", "cacert": "tls-ca", "ca-cert": "tls-ca", "ca-file": "tls-ca", "cert": "tls-cert", "insecure": "tls-verify",
}

func canonicalName(name string) string { return strings.ReplaceAll(strings.ToLower(name), "_", "-") }

// meantBy returns the setting or flag that a name which is not quite right stands for, or "".
func meantBy(name string) string {
	name = canonicalName(strings.TrimSpace(name))
	known := append(Names(), password)
	for _, name := range []string{name, strings.TrimPrefix(name, "redis-")} {
		if slices.Contains(known, name) || slices.Contains(flagsOnly, name) {
			return name
		} else if ours, ok := otherNames[name]; ok {
			return ours
		}
	}
	nearest, _ := spelling.Nearest(name, known)
	return nearest
}

// adviseOnKey says what to write in place of a key that a config file cannot have.
func adviseOnKey(key string) string {
	name := canonicalName(key)
	switch meant := meantBy(strings.TrimPrefix(name, canonicalName(variablePrefix))); {
	case name == "key" || name == "owner":
		return fmt.Sprintf("--%s is only a flag: give it to each call", name)
	case slices.Contains(flagsOnly, meant):
		return fmt.Sprintf("--%s is only a flag: give it to each call", meant)
	case meant == password:
		return `keep the password in a file of its own, and name that with password-file = "FILE"`
	case meant == "redis":
		return "name the server with one URL: " + exampleLine
	case meant == "config":
		return "a config file cannot name another"
	case meant != "":
		return fmt.Sprintf("did you mean %q?", meant)
	}
	return "'redlockctl help environment' lists the settings"
}

// ignoredVariables finds those that were meant for us, and that nothing reads.
// It leaves alone what resembles no setting, such as a script's REDLOCKCTL_VERSION.
func ignoredVariables() (doubts []Doubt) {
	for _, entry := range os.Environ() {
		variable, text, _ := strings.Cut(entry, "=")
		name, isOurs := strings.CutPrefix(strings.ToUpper(strings.TrimSpace(variable)), variablePrefix)
		if !isOurs || text == "" {
			continue
		}
		doubt := Doubt{Check: "variable", Level: lockops.LevelWarning, IsNotice: true, Detail: variable + " is ignored"}
		switch meant := meantBy(name); {
		case slices.Contains(flagsOnly, meant):
			doubt.Remedy = "use the flag --" + meant
		case meant != "" && VariableOf(meant) != variable:
			doubt.Remedy = "use " + VariableOf(meant)
		default:
			continue
		}
		doubts = append(doubts, doubt)
	}
	return doubts
}
