// Config keeps a JSON file fresh in a running program.
//
// With no arguments it edits, breaks and mends a file of its own. Given a path,
// it watches that file until interrupted:
//
//	echo '{"greeting": "hello", "workers": 4}' > config.json
//	go run ./examples/config config.json
package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"os"
	"os/signal"
	"path/filepath"
	"time"

	"github.com/cortado-cache/cortado/refresh"
)

type config struct {
	Greeting string `json:"greeting"`
	Workers  int    `json:"workers"`
}

// parse also validates: whatever it refuses never reaches the program.
func parse(data []byte) (c config, err error) {
	if err := json.Unmarshal(data, &c); err != nil {
		return c, err
	}
	if c.Workers < 1 {
		return c, errors.New("workers must be at least 1")
	}
	return c, nil
}

func main() {
	run := demonstrate
	if len(os.Args) > 1 {
		run = func() error { return watch(os.Args[1]) }
	}
	if err := run(); err != nil {
		log.Fatal(err)
	}
}

func watch(path string) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	current, err := refresh.File(time.Second, path, parse, refresh.Options[config]{
		Background: true,
		OnChange:   func(c config) { log.Printf("now using %+v", c) },
		OnError:    func(err error) { log.Print(err) },
	})
	if err != nil {
		return err
	}
	defer current.Close()
	<-ctx.Done()
	return nil
}

func demonstrate() error {
	dir, err := os.MkdirTemp("", "config")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	path := filepath.Join(dir, "config.json")

	const period = 50 * time.Millisecond
	current, err := refresh.File(period, path, parse, refresh.Options[config]{
		OnError: func(error) {}, // shown below, through Lookup
	})
	if err != nil {
		return err
	}
	defer current.Close()

	for _, step := range []struct{ name, text string }{
		{"written", `{"greeting": "hello", "workers": 4}`},
		{"edited", `{"greeting": "hola", "workers": 8}`},
		{"half-written", `{"greeting": "ci`},
		{"invalid", `{"greeting": "ciao", "workers": 0}`},
		{"mended", `{"greeting": "ciao", "workers": 2}`},
	} {
		if err := os.WriteFile(path, []byte(step.text), 0o600); err != nil {
			return err
		}
		time.Sleep(period)
		answer, err := current.Lookup(context.Background())
		if err != nil {
			return err
		}
		fmt.Printf("%-12s  %+v", step.name, answer.Value)
		if answer.Err != nil {
			fmt.Printf(", kept because: %v", errors.Unwrap(answer.Err))
		}
		fmt.Println()
	}
	return nil
}
