package record_test

import (
	"context"
	"log"
	"net/http"
	"time"

	"github.com/cortado-cache/cortado"
	"github.com/cortado-cache/cortado/adapters/record"
)

// Serve a recording from an internal port, and read it with
//
//	curl -s localhost:6060/debug/users | cortado-bench -
func ExampleTrace() {
	users, err := cortado.New(func(context.Context, int) (string, error) { return "name", nil }, cortado.Options[int, string]{})
	if err != nil {
		log.Fatal(err)
	}
	http.HandleFunc("/debug/users", func(w http.ResponseWriter, r *http.Request) {
		if _, err := record.Trace(r.Context(), w, users, record.Options{Duration: 30 * time.Minute, Sample: 0.1}); err != nil {
			log.Print(err)
		}
	})
}
