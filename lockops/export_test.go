package lockops

// Abandon stops renewing without a word to the store, as a crash would.
func (s *Lease) Abandon() { s.stopRenewing() }
