package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/cortado-cache/cortado/bench"
)

// checkPaths finds a missing input or an unwritable output before any work is done.
func (cfg *config) checkPaths() error {
	for _, path := range cfg.files {
		if path == "-" {
			continue
		}
		info, err := os.Stat(path)
		if cause := new(fs.PathError); errors.As(err, &cause) {
			return fmt.Errorf("%s: %w", path, cause.Err)
		}
		if info.IsDir() {
			return fmt.Errorf("%s is a directory; name the files in it", path)
		}
	}
	if cfg.html == "" {
		return nil
	}
	if err := checkWritable(cfg.html); err != nil {
		return fmt.Errorf("-html: %w", err)
	}
	return nil
}

// checkWritable leaves path as it found it.
func checkWritable(path string) error {
	info, err := os.Stat(path)
	if err != nil {
		f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
		if err != nil {
			return err
		}
		return errors.Join(f.Close(), os.Remove(path))
	}
	// "cortado-bench -html access.log" is an easy slip, and would destroy the log.
	if ext := strings.ToLower(filepath.Ext(path)); info.Mode().IsRegular() && info.Size() > 0 && ext != ".html" && ext != ".htm" {
		return fmt.Errorf("%s exists and is not named .html, so it will not be overwritten", path)
	}
	if info.Mode()&fs.ModeNamedPipe != 0 {
		return nil // closing it would end its reader
	}
	f, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	return f.Close()
}

func writePage(path string, report *bench.Report) error {
	var page bytes.Buffer
	if err := report.WriteHTML(&page); err != nil {
		return err
	}
	return os.WriteFile(path, page.Bytes(), 0o666)
}

func (cfg *config) readFile(path string, stdin io.Reader, p *progress) (bench.Trace, error) {
	if path == "-" {
		return bench.ReadTrace("stdin", p.reading("stdin", stdin), cfg.read)
	}
	f, err := os.Open(path)
	if err != nil {
		return bench.Trace{}, err
	}
	defer f.Close()
	return bench.ReadTrace(path, p.reading(path, f), cfg.read)
}

// isRedirected reports whether stdin is a pipe, or a file with something in it.
func isRedirected(stdin io.Reader) bool {
	f, ok := stdin.(*os.File)
	if !ok {
		return false
	}
	info, err := f.Stat()
	return err == nil && (info.Mode()&fs.ModeNamedPipe != 0 || info.Mode().IsRegular() && info.Size() > 0)
}
