module github.com/cortado-cache/cortado/internal/evidence

go 1.25

require (
	github.com/anishathalye/porcupine v1.3.1
	github.com/cortado-cache/cortado v0.0.0
	github.com/mattn/go-sqlite3 v1.14.53
	go.uber.org/goleak v1.3.0
	pgregory.net/rapid v1.3.0
)

require (
	github.com/benbjohnson/clock v1.3.5 // indirect
	github.com/cespare/xxhash/v2 v2.3.0 // indirect
	github.com/dgraph-io/ristretto/v2 v2.2.0 // indirect
	github.com/dustin/go-humanize v1.0.1 // indirect
	github.com/hashicorp/golang-lru/v2 v2.0.7 // indirect
	github.com/puzpuzpuz/xsync/v4 v4.0.0 // indirect
	golang.org/x/sys v0.31.0 // indirect
)

replace github.com/cortado-cache/cortado => ../..
