package localstore

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"github.com/redlockctl/redlockctl/internal/clock"
)

// openCopy returns nil, and no error, for a missing file that mode does not create.
func openCopy(path string, mode access) (*os.File, error) {
	flags := os.O_RDWR | syscall.O_NOFOLLOW
	if mode == read {
		flags = os.O_RDONLY | syscall.O_NOFOLLOW
	}
	for {
		file, err := os.OpenFile(path, flags, 0)
		if !errors.Is(err, fs.ErrNotExist) {
			return file, err
		} else if mode != create {
			return nil, nil
		}
		permissions, err := sharedPermissions(filepath.Dir(path))
		if err != nil {
			return nil, err
		}
		file, err = os.OpenFile(path, flags|os.O_CREATE|os.O_EXCL, permissions)
		if err == nil {
			// The umask must not shut out the directory's other users.
			_ = file.Chmod(permissions)
		}
		if !errors.Is(err, fs.ErrExist) {
			return file, err
		}
	}
}

// sharedPermissions creates dir if need be, and returns the mode that lets those
// who may write to it use its files.
func sharedPermissions(dir string) (fs.FileMode, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return 0, err
	}
	info, err := os.Stat(dir)
	if err != nil {
		return 0, err
	}
	return info.Mode().Perm() & 0o666, nil
}

// lockFile polls, since a blocking flock cannot be cancelled. linked is false if
// the file was removed meanwhile, and its lock therefore guards nothing.
func lockFile(ctx context.Context, file *os.File) (linked bool, err error) {
	for pause := 50 * time.Microsecond; ; pause = min(2*pause, 5*time.Millisecond) {
		err := syscall.Flock(int(file.Fd()), syscall.LOCK_EX|syscall.LOCK_NB)
		if err == nil {
			var status syscall.Stat_t
			err := syscall.Fstat(int(file.Fd()), &status)
			return err == nil && status.Nlink > 0, err
		} else if !errors.Is(err, syscall.EWOULDBLOCK) && !errors.Is(err, syscall.EINTR) {
			return false, &fs.PathError{Op: "flock", Path: file.Name(), Err: err}
		}
		if !clock.Sleep(ctx, pause) {
			return false, &fs.PathError{Op: "flock", Path: file.Name(), Err: errors.New("another process does not let go of it")}
		}
	}
}
