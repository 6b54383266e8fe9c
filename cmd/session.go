package cmd

import (
	"slices"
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
