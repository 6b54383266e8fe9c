package cmd

import (
	"cmp"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/redlockctl/redlockctl/lockops"
)

const defaultGrace = 10 * time.Second

// session is the settings of one command, and the locker that they lead to.
type session struct {
	// store is all that decides the store, in a form that other processes can take over.
	store layer
	// chosen is the setting that named the store. It is unset for the default.
	chosen value
	locker *lockops.Locker

	ttl, grace time.Duration
	ttlSetting value
	// enclosing has the leases of the runs that this process is nested in.
	enclosing []string
}

// open is how a command gets its locker. The caller closes it.
func (a *app) open(c *cobra.Command) (*session, error) {
	s, err := newSession(c, a.stderr.trace)
	if err == nil && !s.chosen.isSet() {
		a.stderr.announce("no store is named, so the lock covers this user on this host only; " +
			"use --redis URL to share it, or --local to end this notice")
	}
	return s, err
}

func newSession(c *cobra.Command, trace func(string, ...any)) (*session, error) {
	outer := readEnclosing()
	sources, err := gatherLayers(flagLayer(c.Flags()), outer)
	if err != nil {
		return nil, err
	}
	s := &session{enclosing: outer.leases, ttlSetting: sources.value("ttl")}
	if s.ttl, err = durationOf(s.ttlSetting, lockops.DefaultTTL); err != nil {
		return nil, err
	} else if s.ttl < lockops.MinTTL || s.ttl > lockops.MaxTTL {
		return nil, s.ttlSetting.reject("outside the limits of a lease, 500ms to 30d")
	} else if s.grace, err = durationOf(sources.value("grace"), defaultGrace); err != nil {
		return nil, err
	} else if err := s.chooseStore(sources); err != nil {
		return nil, err
	} else if err := outer.checkReplacement(sources, s); err != nil {
		return nil, err
	}
	s.locker, err = openLocker(s.store, trace)
	return s, err
}

// gatherLayers puts an enclosing run's store above what this process merely
// inherited, and below what it names itself.
func gatherLayers(flags layer, outer enclosing) (layers, error) {
	own, inherited := outer.split(environmentLayer())
	sources := layers{flags, own}
	files, err := fileLayers(append(sources, inherited).value("config"))
	if err != nil {
		return nil, err
	}
	if sources.value("config").isSet() {
		sources, files = append(sources, files...), nil
	}
	store := outer.store
	if slices.ContainsFunc(sources, namesStore) {
		store = layer{}
		if prefix, ok := outer.store["prefix"]; ok {
			store["prefix"] = prefix
		}
	}
	return append(append(sources, store, inherited), files...), nil
}

func namesStore(l layer) bool {
	local, err := switchOf(l["local"])
	return l["redis"].isSet() || l["dir"].isSet() || local || err != nil
}

// chooseStore lets the highest layer that names a store decide it alone.
func (s *session) chooseStore(sources layers) error {
	deciding := layer{}
	if i := slices.IndexFunc(sources, namesStore); i >= 0 {
		deciding = sources[i]
	}
	local, err := switchOf(deciding["local"])
	if err != nil {
		return err
	}
	prefix := sources.value("prefix")
	s.store = layer{"prefix": {[]string{prefix.text()}, cmp.Or(prefix.source, "the default")}}
	redis, dir := deciding["redis"], deciding["dir"]
	if !dir.isSet() && local {
		dir = deciding["local"]
	}
	switch {
	case redis.isSet() && dir.isSet() && redis.isFlag():
		return usageError("%s and %s name two stores", redis.source, dir.source)
	case redis.isSet() && dir.isSet():
		return configError("two stores are named: by %s and by %s", redis.source, dir.source)
	case redis.isSet():
		s.chosen = redis
		return s.useRedis(sources)
	}
	s.chosen = dir
	return s.useLocal(sources)
}

func (s *session) useRedis(sources layers) error {
	if len(s.chosen.words) == 0 || slices.Contains(s.chosen.words, "") {
		return configError("%s: the Redis URL is empty", s.chosen.source).
			withHint("a secret or variable may not be set; redlockctl never falls back to another store")
	}
	s.store["redis"] = s.chosen
	for _, setting := range settingTable {
		if v := sources.value(setting.name); setting.group == groupRedis && v.isSet() && !strings.HasSuffix(setting.name, "password-file") {
			s.store[setting.name] = v
		}
	}
	for _, secret := range []string{password, sentinelPassword} {
		name, v := sources.get(secret+"-file", secret)
		if name == secret {
			s.store[secret] = v
		} else if v.isSet() {
			text, err := readPassword(v)
			if err != nil {
				return err
			}
			s.store[secret] = value{[]string{text}, v.source}
		}
	}
	return nil
}

func (s *session) useLocal(sources layers) error {
	// A variable or a file may be meant for other commands, but a flag is meant for this one.
	for _, name := range slices.Sorted(maps.Keys(sources[0])) {
		if setting, _ := findSetting(name); setting.group == groupRedis && name != "connect-timeout" {
			return usageError("--%s is for Redis, and the built-in store is in use", name).withHint("name a server with --redis URL")
		}
	}
	dir := sources.value("dir")
	switch {
	case dir.isSet() && dir.text() == "":
		return configError("%s: the directory is empty", dir.source)
	case !dir.isSet() && homeDir() == "":
		return configError("this user has no home directory for the built-in store").withHint("name one with --dir")
	case !dir.isSet():
		dir = value{[]string{filepath.Join(homeDir(), ".local", "state", program)}, "the default"}
	}
	s.store["dir"] = dir
	if timeout := sources.value("connect-timeout"); timeout.isSet() {
		s.store["connect-timeout"] = timeout
	}
	return nil
}

func readPassword(file value) (string, error) {
	text, err := readText(file.text())
	if err != nil {
		// The path is not shown: it may be the password, given here by mistake.
		return "", configError("%s: cannot read the file: %v", file.source, err)
	}
	switch text = strings.Trim(text, "\r\n"); {
	case text == "":
		return "", configError("%s: the file is empty", file.source)
	case strings.ContainsAny(text, "\r\n"):
		return "", configError("%s: the file has several lines", file.source).withHint("it must hold the password alone")
	}
	return text, nil
}

func durationOf(v value, otherwise time.Duration) (time.Duration, error) {
	if !v.isSet() {
		return otherwise, nil
	}
	d, err := parseDuration(v.text())
	if err != nil {
		return 0, v.reject(err)
	}
	return d, nil
}

func switchOf(v value) (bool, error) {
	switch strings.ToLower(strings.TrimSpace(v.text())) {
	case "1", "true", "yes", "on":
		return true, nil
	case "", "0", "false", "no", "off":
		return false, nil
	}
	return false, v.reject("neither true nor false")
}
