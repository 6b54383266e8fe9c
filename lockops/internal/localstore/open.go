package localstore

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"golang.org/x/sys/unix"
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

// lockFile waits in the kernel's queue, since polling starves some callers when
// many contend. linked is false if the file was removed meanwhile, and its lock
// therefore guards nothing.
func lockFile(ctx context.Context, file *os.File) (linked bool, err error) {
	fd := int(file.Fd())
	if err = syscall.Flock(fd, syscall.LOCK_EX|syscall.LOCK_NB); errors.Is(err, syscall.EWOULDBLOCK) {
		err = awaitLock(ctx, fd)
	}
	var status syscall.Stat_t
	if err == nil {
		err = syscall.Fstat(fd, &status)
	}
	if err != nil {
		return false, &fs.PathError{Op: "flock", Path: file.Name(), Err: err}
	}
	return status.Nlink > 0, nil
}

// awaitLock blocks on a duplicate of fd, since flock cannot be cancelled. If the
// caller has given up and closed fd, closing the duplicate drops the lock again.
func awaitLock(ctx context.Context, fd int) error {
	duplicate, err := unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return err
	}
	locked := make(chan error, 1)
	go func() {
		err := error(syscall.EINTR)
		for errors.Is(err, syscall.EINTR) {
			err = syscall.Flock(duplicate, syscall.LOCK_EX)
		}
		_ = syscall.Close(duplicate)
		locked <- err
	}()
	select {
	case err := <-locked:
		return err
	case <-ctx.Done():
		return errors.New("another process does not let go of it")
	}
}
