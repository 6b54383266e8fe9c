package rig

import "strconv"

// WithCommas writes a count as the docs do.
func WithCommas(count int) string {
	digits := strconv.Itoa(count)
	for i := len(digits) - 3; i > 0; i -= 3 {
		digits = digits[:i] + "," + digits[i:]
	}
	return digits
}
