package cmd

import (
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
