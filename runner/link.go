package runner

import (
	"encoding/binary"
	"errors"
	"io"
)

// kind is the type of a message between two of our processes.
type kind byte

const (
	// To the keeper, or to a detached process.
	kindStart          kind = 'a' // data: what to do
	kindSignal         kind = 's' // number: a signal for the job
	kindTerminalSignal kind = 't' // number: a signal that the terminal gave to the job too

	// From them.
	kindReceipt  kind = 'r' // data: how to release the lease
	kindDeadline kind = 'd' // number: the instant by which the job must be dead
	kindJob      kind = 'j' // number: the job's pid, negative if it leads its own group
	kindOver     kind = 'o' // number: the signal that the job died of, if any; data: an error
)

const (
	headerSize = 1 + 8 + 4
	// maxData is above what any system allows as arguments.
	maxData = 64 << 20
)

var errBadMessage = errors.New("a malformed message came from the other process")

type message struct {
	kind   kind
	number int64
	data   []byte
}

func (m message) appendTo(buffer []byte) []byte {
	buffer = binary.BigEndian.AppendUint64(append(buffer, byte(m.kind)), uint64(m.number))
	return append(binary.BigEndian.AppendUint32(buffer, uint32(len(m.data))), m.data...)
}

// send uses one write, so that messages from several goroutines stay whole.
func send(link io.Writer, messages ...message) error {
	var buffer []byte
	for _, m := range messages {
		buffer = m.appendTo(buffer)
	}
	_, err := link.Write(buffer)
	return err
}

func receive(link io.Reader) (message, error) {
	var header [headerSize]byte
	if _, err := io.ReadFull(link, header[:]); err != nil {
		return message{}, err
	}
	m := message{kind: kind(header[0]), number: int64(binary.BigEndian.Uint64(header[1:]))}
	size := binary.BigEndian.Uint32(header[9:])
	if size > maxData {
		return message{}, errBadMessage
	} else if size == 0 {
		return m, nil
	}
	m.data = make([]byte, size)
	_, err := io.ReadFull(link, m.data)
	return m, err
}
