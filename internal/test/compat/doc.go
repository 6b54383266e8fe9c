// Package compat checks that a candidate binary keeps the promises of a released
// one, alone and beside it on the same keys. Run it with scripts/compat, which
// builds both.
package compat
