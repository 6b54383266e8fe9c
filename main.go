// Redlockctl runs a command under a lock, so that only one copy of it runs.
package main

import (
	"os"

	"github.com/redlockctl/redlockctl/cmd"
)

func main() {
	os.Exit(cmd.Main())
}
