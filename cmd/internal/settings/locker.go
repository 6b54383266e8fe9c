package settings

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/redlockctl/redlockctl/cmd/internal/cmdline"
	"github.com/redlockctl/redlockctl/lockops"
)

const maxReplicas = 1024

// OpenLocker opens the chosen store. The caller closes the locker.
func (s *Settings) OpenLocker(trace func(string, ...any)) (locker *lockops.Locker, err error) {
	store := s.store
	config := lockops.Config{
		Redis: store["redis"].words, Dir: store["dir"].text(), Prefix: store["prefix"].text(), Trace: trace,
		Username: store["username"].text(), Password: store[password].text(), SentinelPassword: store[sentinelPassword].text(),
		SentinelUsername: store["sentinel-username"].text(),
	}
	if store[password].file != "" {
		config.GetPassword = latestPassword(store[password])
	}
	if store[sentinelPassword].file != "" {
		config.GetSentinelPassword = latestPassword(store[sentinelPassword])
	}
	switch quorum := store["quorum"]; quorum.text() {
	case "all":
		config.RequireAll = true
	case "majority":
	default:
		if quorum.isSet() {
			return nil, quorum.reject(errors.New("neither majority nor all"))
		}
	}
	if replicas := store["replicas"]; replicas.isSet() {
		config.Replicas, err = cmdline.ParseNumber(replicas.text(), 0, maxReplicas)
		if err != nil {
			return nil, replicas.reject(err)
		}
		// An explicit 0 turns the best effort off too.
		config.Replicas = cmp.Or(config.Replicas, -1)
	}
	config.MinUptime, err = durationOf(store["min-uptime"], 0)
	if err != nil {
		return nil, err
	}
	timeout := store["connect-timeout"]
	config.ConnectTimeout, err = durationOf(timeout, 0)
	if err != nil {
		return nil, err
	} else if timeout.isSet() && config.ConnectTimeout == 0 {
		return nil, timeout.reject(errors.New("must be more than 0"))
	}
	if err := configureTLS(&config, store); err != nil {
		return nil, err
	}
	locker, err = lockops.Open(config)
	if errors.Is(err, lockops.ErrConfig) {
		return nil, fmt.Errorf("%s: %w", store["redis"].source, err)
	}
	return locker, err
}
