package cmd

import (
	"crypto/rand"
	"crypto/subtle"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"time"
)

const vaultTimeout = 2 * time.Second

// openVault serves secret on a Unix socket to whoever knows address. Unlike the
// secret, the address is of no use on another host, or after the job.
func openVault(secret string) (address string, closeVault func(), err error) {
	// Anyone can list sockets, so the name alone is not enough.
	name, token := program+"-"+rand.Text(), rand.Text()
	socket := "@" + name
	if runtime.GOOS != "linux" {
		socket = filepath.Join(os.TempDir(), name)
	}
	listener, err := net.Listen("unix", socket)
	if err != nil {
		return "", nil, fmt.Errorf("cannot pass the store's password to nested calls: %w", err)
	}
	go func() {
		for {
			visitor, err := listener.Accept()
			if err != nil {
				return
			}
			go serveVault(visitor, token, secret)
		}
	}()
	return token + ":" + socket, func() { _ = listener.Close() }, nil
}

func serveVault(visitor net.Conn, token, secret string) {
	defer func() { _ = visitor.Close() }()
	_ = visitor.SetDeadline(time.Now().Add(vaultTimeout))
	offered := make([]byte, len(token))
	if _, err := io.ReadFull(visitor, offered); err == nil && subtle.ConstantTimeCompare(offered, []byte(token)) == 1 {
		_, _ = io.WriteString(visitor, secret)
	}
}

func askVault(address string) (string, error) {
	token, socket, _ := strings.Cut(address, ":")
	vault, err := net.DialTimeout("unix", socket, vaultTimeout)
	if err != nil {
		return "", err
	}
	defer func() { _ = vault.Close() }()
	_ = vault.SetDeadline(time.Now().Add(vaultTimeout))
	if _, err := io.WriteString(vault, token); err != nil {
		return "", err
	}
	secret, err := io.ReadAll(io.LimitReader(vault, maxFileSize))
	if err == nil && len(secret) == 0 {
		err = errors.New("the token was refused")
	}
	return string(secret), err
}
