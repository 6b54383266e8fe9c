package process

import (
	"errors"
	"slices"
	"strings"
	"unicode"

	"github.com/spf13/pflag"

	"github.com/redlockctl/redlockctl/cmd/internal/cmdline"
	"github.com/redlockctl/redlockctl/cmd/internal/spelling"
)

const highestExitCode = 255

var errNotExitCodes = errors.New("not a list of exit codes from 0 to 255, such as 24 or 23,24")

// ExitCodesFlag is the value of a flag that takes exit codes. It may be repeated.
func ExitCodesFlag(codes *[]int) pflag.Value { return exitCodesFlag{codes} }

type exitCodesFlag struct{ codes *[]int }

func (f exitCodesFlag) Set(text string) error {
	words := strings.FieldsFunc(spelling.Bare(text), func(r rune) bool { return r == ',' || unicode.IsSpace(r) })
	if len(words) == 0 {
		return errNotExitCodes
	}
	for _, word := range words {
		code, err := cmdline.ParseNumber(word, 0, highestExitCode)
		if err != nil {
			return errNotExitCodes
		}
		*f.codes = append(slices.Clip(*f.codes), code)
	}
	return nil
}

func (exitCodesFlag) String() string { return "" }
func (exitCodesFlag) Type() string   { return "codes" }
