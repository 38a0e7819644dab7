package persist

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/cortado-cache/cortado"
)

const (
	tempInfix = ".saving-"
	tempLife  = time.Hour // a temporary file that is untouched for so long was left by a kill
)

// Save writes c's fresh values to the file at path, as [SaveTo] does. The file gets mode
// 0600. It writes a new file beside it and renames that into place, so a failure or a
// kill at any moment leaves a whole file, the old or the new. It is safe beside another
// Save of the same path. If path is a symbolic link, its target is written.
//
// With [ErrPartial] the new file is in place. After any other error the old one stays.
func Save[K comparable, V any](path string, c *cortado.Cache[K, V], opts Options[K, V]) error {
	if err := checkFile(path); err != nil && !errors.Is(err, os.ErrNotExist) {
		return err
	}
	path, err := followLinks(path)
	if err != nil {
		return fmt.Errorf("persist: %w", err)
	}
	dir, prefix := filepath.Dir(path), filepath.Base(path)+tempInfix
	removeLeftovers(dir, prefix)
	f, err := os.CreateTemp(dir, prefix+"*")
	if err != nil {
		return fmt.Errorf("persist: %w", err)
	}
	defer func() { _, _ = f.Close(), os.Remove(f.Name()) }() // both fail if all went well
	partial := SaveTo(f, c, opts)
	if partial != nil && !errors.Is(partial, ErrPartial) {
		return partial
	}
	err = cmp.Or(f.Sync(), f.Close())
	if err == nil {
		err = os.Rename(f.Name(), path)
	}
	if err != nil {
		return fmt.Errorf("persist: %w", err)
	}
	if d, err := os.Open(dir); err == nil { // so that the rename outlasts a power cut, where the system allows
		_, _ = d.Sync(), d.Close()
	}
	return partial
}

// followLinks returns the file that path leads to. Unlike [filepath.EvalSymlinks], it
// needs only that file's folder to exist.
func followLinks(path string) (string, error) {
	const maxLinks = 255
	for range maxLinks {
		dir, name := filepath.Split(path)
		dir, err := filepath.EvalSymlinks(cmp.Or(dir, "."))
		if err != nil {
			return "", err
		}
		path = filepath.Join(dir, name)
		if info, err := os.Lstat(path); err != nil || info.Mode()&os.ModeSymlink == 0 {
			return path, nil
		}
		path, err = os.Readlink(path)
		if err != nil {
			return "", err
		}
		if !filepath.IsAbs(path) {
			path = dir + string(filepath.Separator) + path // Join would cancel a ".." against a link
		}
	}
	return "", fmt.Errorf("%s: too many links", path)
}

func removeLeftovers(dir, prefix string) {
	files, _ := os.ReadDir(dir) // if it cannot be read, they stay
	for _, f := range files {
		digits, ours := strings.CutPrefix(f.Name(), prefix)
		if !ours || strings.Trim(digits, "0123456789") != "" {
			continue
		}
		if info, err := f.Info(); err == nil && time.Since(info.ModTime()) > tempLife {
			_ = os.Remove(filepath.Join(dir, f.Name()))
		}
	}
}

// checkFile returns an error unless path is a regular file. Opening a pipe would
// block, and a device must not be replaced.
func checkFile(path string) error {
	if path == "" {
		return errors.New("persist: path must not be empty")
	}
	info, err := os.Stat(path)
	if err != nil {
		return fmt.Errorf("persist: %w", err)
	}
	if !info.Mode().IsRegular() {
		return fmt.Errorf("persist: %s is not a regular file", path)
	}
	return nil
}

// Restore reads the file at path into c, as [RestoreFrom] does. It checks the whole file
// first, so one that is damaged restores nothing. If there is no file, the error matches
// [io/fs.ErrNotExist]. It sets no blocks aside in memory, since it can read them again.
func Restore[K comparable, V any](path string, c *cortado.Cache[K, V], opts Options[K, V]) (restored int, err error) {
	if err := checkFile(path); err != nil {
		return 0, err
	}
	f, err := os.Open(path)
	if err != nil {
		return 0, fmt.Errorf("persist: %w", err)
	}
	defer f.Close()
	err = verify(f)
	if err == nil {
		_, err = f.Seek(0, io.SeekStart)
	}
	if err == nil {
		restored, err = restore(f, f, c, opts)
	}
	if err != nil {
		err = fmt.Errorf("%w (%s)", err, path)
	}
	return restored, err
}

// verify checks the checksums of a whole file.
func verify(f io.Reader) error {
	in := &blockReader{from: f}
	err := in.begin()
	for kind := byte(0); kind != endBlock && err == nil; {
		kind, _, err = in.next()
	}
	if err != nil {
		return err
	}
	if n, _ := f.Read(make([]byte, 1)); n > 0 {
		return damaged("it goes on past its end, at byte %d", in.offset)
	}
	return nil
}
