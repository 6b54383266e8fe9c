//go:build bench && linux

package bench

import (
	"flag"
	"fmt"
	"os"
	"testing"

	"github.com/redlockctl/redlockctl/internal/test/rig"
)

var (
	releaseBinary = flag.String("release", "", "the binary of release 1")
	runs          = flag.Int("runs", 1, "how often to run everything; each figure is then a range")
	page          = flag.String("page", "", "a Markdown file whose tables are to be replaced")
)

func TestMain(m *testing.M) {
	flag.Parse()
	err := rig.Reinstall(*releaseBinary)
	code := 0
	for run := 0; run < *runs && code == 0 && err == nil; run++ {
		code = rig.Main(m, false)
	}
	for _, t := range tables {
		if len(t.rows) > 0 {
			fmt.Print("\n", t.markdown())
		}
	}
	if *page != "" && code == 0 && err == nil {
		err = replaceTables(*page)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		code = 1
	}
	os.Exit(code)
}
