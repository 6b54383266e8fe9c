package redisstore

import "strings"

const (
	companionMark = ":redlockctl:"
	holdersName   = companionMark + "holders"
)

// keysOf returns a lock's keys in the order that the scripts expect. The
// companions start with the key, so that an ACL on a prefix covers them, and
// hash to its Cluster slot.
func keysOf(key string) []string {
	tag := "{" + key + "}"
	if hasHashTag(key) {
		tag = ""
	}
	keys := []string{key}
	for _, name := range []string{"holders", "history", "receipts", "queue", "waiters"} {
		keys = append(keys, key+companionMark+name+tag)
	}
	return keys
}

func hasHashTag(key string) bool {
	_, rest, _ := strings.Cut(key, "{")
	return strings.IndexByte(rest, '}') > 0
}

// lockOf returns the lock whose holders key is name.
func lockOf(name string) (key string, ok bool) {
	if key, ok = strings.CutSuffix(name, holdersName); !ok {
		key = name[:max(0, len(name)-len(holdersName)-len("{}"))/2]
	}
	return key, keysOf(key)[1] == name
}

func wakeChannel(key, id string) string { return key + companionMark + "wake:" + id }

func redissonChannel(key string) string {
	if !strings.Contains(key, "{") {
		key = "{" + key + "}"
	}
	return "redisson_lock__channel:" + key
}
