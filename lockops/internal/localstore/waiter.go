package localstore

import (
	"encoding/json"
	"errors"
	"strconv"
	"strings"

	"github.com/redlockctl/redlockctl/lockops/internal/store"
)

// waiterSize is about how long a waiter's line is.
const waiterSize = 192

// waiter is stored as a plain line, since every operation reads and writes the
// whole queue, and JSON is too slow for a long one:
//
//	ID MODE TICKET EXPIRES SLOTS FLAGS WHO
type waiter struct {
	store.Waiter
	// who is Waiter.Who as JSON. It is decoded only to be shown.
	who string
}

func newWaiter(stored store.Waiter) *waiter {
	who, _ := json.Marshal(stored.Who)
	return &waiter{stored, string(who)}
}

func (w *waiter) decoded() store.Waiter {
	stored := w.Waiter
	_ = json.Unmarshal([]byte(w.who), &stored.Who)
	return stored
}

// flags lists the bits of FLAGS, the lowest first.
func (w *waiter) flags() [3]*bool { return [3]*bool{&w.Listening, &w.Called, &w.Replace} }

func (w *waiter) appendTo(line []byte) []byte {
	var flags int64
	for bit, set := range w.flags() {
		if *set {
			flags |= 1 << bit
		}
	}
	line = append(append(append(line, w.ID...), ' '), w.Mode...)
	for _, number := range [...]int64{w.Ticket, int64(w.Expires), int64(w.Slots), flags} {
		line = strconv.AppendInt(append(line, ' '), number, 10)
	}
	return append(append(line, ' '), w.who...)
}

func parseWaiters(lines string) ([]*waiter, error) {
	count := strings.Count(lines, "\n") + 1
	all, waiters := make([]waiter, count), make([]*waiter, 0, count)
	for line := range strings.Lines(lines) {
		w := &all[len(waiters)]
		next := func() (word string) {
			word, line, _ = strings.Cut(line, " ")
			return word
		}
		w.ID, w.Mode = next(), store.Mode(next())
		var numbers [4]int64
		for i := range numbers {
			var err error
			if numbers[i], err = strconv.ParseInt(next(), 10, 64); err != nil {
				return nil, errors.New("a waiter's line is malformed")
			}
		}
		w.Ticket, w.Expires, w.Slots, w.who = numbers[0], store.Millis(numbers[1]), int(numbers[2]), strings.TrimSuffix(line, "\n")
		for bit, set := range w.flags() {
			*set = numbers[3]&(1<<bit) != 0
		}
		waiters = append(waiters, w)
	}
	return waiters, nil
}
