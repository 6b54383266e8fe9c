package pair

// growStack makes the main goroutine's stack grow once, while it is shallow.
// Growing from deep calls would page in the binary's tables for every frame.
//
//go:noinline
func growStack(i int) byte {
	var frame [20 << 10]byte
	frame[i] = 1
	return frame[len(frame)-1-i]
}
