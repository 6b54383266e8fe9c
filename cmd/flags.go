package cmd

import (
	"fmt"
	"strconv"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// The groups of flags, in the order that help shows them.
const (
	groupLock    = "Lock"
	groupWaiting = "Waiting"
	groupSharing = "Sharing"
	groupJob     = "Job"
	groupStore   = "Store"
	groupRedis   = "Redis"
	groupOutput  = "Output"
)

var flagGroups = []string{groupLock, groupWaiting, groupSharing, groupJob, groupStore, groupRedis, groupOutput}

const groupAnnotation = "group"

// inGroup puts the flags that define adds under one heading, in that order.
func inGroup(flags *pflag.FlagSet, group string, define func()) {
	flags.SortFlags = false
	define()
	flags.VisitAll(func(flag *pflag.Flag) {
		if flag.Annotations == nil {
			flag.Annotations = map[string][]string{groupAnnotation: {group}}
		}
	})
}

// numberFlag is a pflag.Value for a decimal number within limits.
type numberFlag struct {
	value       *int
	least, most int
}

func (n numberFlag) Set(text string) (err error) {
	*n.value, err = parseNumber(text, n.least, n.most)
	return err
}

func (n numberFlag) String() string { return "" }
func (n numberFlag) Type() string   { return "int" }

func parseNumber(text string, least, most int) (int, error) {
	number, err := strconv.Atoi(text)
	if err != nil || number < least || number > most {
		return 0, fmt.Errorf("not a whole number within the limits of %d to %d", least, most)
	}
	return number, nil
}

// addKeyFlag adds --key, which completes the names of live locks.
func addKeyFlag(c *cobra.Command, keys *[]string, usage string) {
	c.Flags().StringArrayVarP(keys, "key", "k", nil, usage)
	_ = c.RegisterFlagCompletionFunc("key", completeKeys)
}

func requireKey(c *cobra.Command, keys []string) error {
	if len(keys) == 0 {
		return usageError("--key is required").withHint("usage: %s", usageLine(c))
	}
	return nil
}

func requireOwner(c *cobra.Command, owner string) error {
	if !c.Flags().Changed("owner") {
		return usageError("--owner is required").withHint("pass the token that 'redlockctl acquire' printed")
	} else if owner == "" {
		return usageError("--owner is empty").withHint("the acquire that should have set it may have failed")
	}
	return nil
}

// exclusive refuses two flags that contradict each other.
func exclusive(c *cobra.Command, one, other, reason string) error {
	if c.Flags().Changed(one) && c.Flags().Changed(other) {
		return usageError("--%s and --%s cannot be combined: %s", one, other, reason)
	}
	return nil
}
