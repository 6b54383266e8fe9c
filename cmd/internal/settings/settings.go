package settings

import (
	"errors"
	"slices"
	"time"

	"github.com/spf13/pflag"

	"github.com/redlockctl/redlockctl/internal/margin"
	"github.com/redlockctl/redlockctl/lockops"
)

// Settings is what one call works with, checked and typed.
type Settings struct {
	TTL, Grace time.Duration
	// EnclosingLeases are those of the runs that this process is nested in.
	EnclosingLeases []string
	// Doubts are for the user to see.
	Doubts []Doubt

	// store is all that decides the store, in a form that other processes can take over.
	store layer
	// chosen is the setting that named the store. It is unset for the default.
	chosen     value
	ttlSetting value
}

// NamesStore is false if the built-in store is in use only because no other was named.
func (s *Settings) NamesStore() bool { return s.chosen.isSet() }

// Prefix is what stands before every key in the store.
func (s *Settings) Prefix() string { return s.store["prefix"].text() }

// HasTTL is false if TTL is the default.
func (s *Settings) HasTTL() bool { return s.ttlSetting.isSet() }

// HasTTLFlag says whether TTL was given to this very call.
func (s *Settings) HasTTLFlag() bool { return s.ttlSetting.isFlag() }

// Load reads the flags, the variables, the enclosing run and the config files.
func Load(flags *pflag.FlagSet) (*Settings, error) {
	outer := readEnclosing()
	sources, err := gatherLayers(flagLayer(flags), outer)
	if err != nil {
		return nil, err
	}
	s := Defaults()
	s.EnclosingLeases = outer.leases
	if err := s.readLease(sources); err != nil {
		return nil, err
	}
	if err := s.chooseStore(sources); err != nil {
		return nil, err
	}
	if err := outer.checkReplacement(sources, s); err != nil {
		return nil, err
	}
	s.Doubts = findDoubts(flags, sources, s.store)
	return s, nil
}

// Defaults has the default lease, and no store.
func Defaults() *Settings { return &Settings{TTL: lockops.DefaultTTL, Grace: margin.DefaultGrace} }

// ForJob is for one job of many, whose flags may give it a lease of its own. Its Doubts are those about the flags.
func (s *Settings) ForJob(flags *pflag.FlagSet) (*Settings, error) {
	own, sources := *s, layers{flagLayer(flags)}
	own.Doubts = slices.DeleteFunc(findDoubts(flags, sources, nil), func(d Doubt) bool { return slices.Contains(ignoredVariables(), d) })
	return &own, own.readLease(sources)
}

// readLease keeps what the sources do not set.
func (s *Settings) readLease(sources layers) (err error) {
	s.ttlSetting = sources.value("ttl")
	s.TTL, err = durationOf(s.ttlSetting, s.TTL)
	if err != nil {
		return err
	} else if s.TTL < lockops.MinTTL || s.TTL > lockops.MaxTTL {
		return s.ttlSetting.reject(errors.New("outside the limits of a lease, 500ms to 30d"))
	}
	s.Grace, err = durationOf(sources.value("grace"), s.Grace)
	return err
}

// gatherLayers orders the sources of settings. Inside a job, the enclosing run's store
// wins over inherited variables, and loses to flags and to variables that the job set.
func gatherLayers(flags layer, outer enclosing) (_ layers, err error) {
	own, inherited := outer.split(environmentLayer())
	sources := layers{flags, own}
	config := append(sources, inherited).value("config")
	// A config in a pipe can be read only once. The enclosing run has read it, and passes its store down.
	isDrained := !sources.value("config").isSet() && config.isSet() && !canBeReadAgain(config.text())
	var files layers
	if !isDrained {
		files, err = fileLayers(config)
		if err != nil {
			return nil, err
		}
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
