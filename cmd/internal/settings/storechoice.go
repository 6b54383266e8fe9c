package settings

import (
	"cmp"
	"maps"
	"path/filepath"
	"slices"
	"strings"

	"github.com/redlockctl/redlockctl/cmd/internal/cmdline"
	"github.com/redlockctl/redlockctl/cmd/internal/exit"
	"github.com/redlockctl/redlockctl/cmd/internal/spelling"
)

func namesStore(l layer) bool {
	local, err := switchOf(l["local"])
	return l["redis"].isSet() || l["dir"].isSet() || local || err != nil
}

// chooseStore takes the store from the first layer that names one. Stores named in later layers are ignored.
func (s *Settings) chooseStore(sources layers) error {
	deciding := layer{}
	if i := slices.IndexFunc(sources, namesStore); i >= 0 {
		deciding = sources[i]
	}
	local, err := switchOf(deciding["local"])
	if err != nil {
		return err
	}
	prefix := sources.value("prefix")
	s.store = layer{"prefix": {words: []string{prefix.text()}, source: cmp.Or(prefix.source, "the default")}}
	redis, dir := deciding["redis"], deciding["dir"]
	if !dir.isSet() && local {
		dir = deciding["local"]
	}
	switch {
	case redis.isSet() && dir.isSet() && redis.isFlag():
		return exit.UsageError("%s and %s name two stores", redis.source, dir.source)
	case redis.isSet() && dir.isSet():
		return exit.ConfigError("two stores are named: by %s and by %s", redis.source, dir.source)
	case redis.isSet():
		s.chosen = redis
		return s.useRedis(sources)
	}
	s.chosen = dir
	if !dir.isSet() {
		if err := checkHomeIsOpen(); err != nil {
			return err
		}
	}
	return s.useLocal(sources)
}

func (s *Settings) useRedis(sources layers) error {
	if len(s.chosen.words) == 0 || slices.Contains(s.chosen.words, "") {
		return exit.ConfigError("%s: the Redis URL is empty", s.chosen.source).
			WithHint("a secret or variable may not be set; redlockctl never falls back to another store")
	}
	s.store["redis"] = s.chosen
	for _, setting := range settingTable {
		v := sources.value(setting.name)
		if setting.group != cmdline.GroupRedis || !v.isSet() || strings.HasSuffix(setting.name, "password-file") {
			continue
		} else if setting.kind == kindDuration {
			v = v.inPlainSpelling()
		} else if setting.kind == kindWord {
			v.words = []string{strings.ToLower(spelling.Bare(v.text()))}
		}
		s.store[setting.name] = v
	}
	return s.readSecrets(sources)
}

func (s *Settings) readSecrets(sources layers) (err error) {
	read := readingEachOnce()
	for _, secret := range []string{password, sentinelPassword} {
		if name, v := sources.get(secret+"-file", secret); name == secret {
			s.store[secret] = v
		} else if v.isSet() {
			s.store[secret], err = passwordFrom(v, read)
			if err != nil {
				return err
			}
		}
	}
	if slices.ContainsFunc(s.chosen.words, usesTLS) {
		return keepPEMThatIsReadOnce(s.store, read)
	}
	return nil
}

func (s *Settings) useLocal(sources layers) error {
	// A variable or a file may be meant for other commands, but a flag is meant for this one.
	for _, name := range slices.Sorted(maps.Keys(sources[0])) {
		if setting, _ := findSetting(name); setting.group == cmdline.GroupRedis && name != "connect-timeout" {
			return exit.UsageError("--%s is for Redis, and the built-in store is in use", name).WithHint("name a server with --redis URL")
		}
	}
	dir := sources.value("dir")
	switch {
	case dir.isSet() && dir.text() == "":
		return exit.ConfigError("%s: the directory is empty", dir.source)
	case !dir.isSet() && homeDir() == "":
		return exit.ConfigError("this user has no home directory for the built-in store").WithHint("name one with --dir")
	case !dir.isSet():
		dir = value{words: []string{filepath.Join(homeDir(), ".local", "state", directoryName)}, source: "the default"}
	}
	s.store["dir"] = dir
	if timeout := sources.value("connect-timeout"); timeout.isSet() {
		s.store["connect-timeout"] = timeout.inPlainSpelling()
	}
	return nil
}
