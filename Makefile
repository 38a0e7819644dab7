# The library, and the modules kept apart so that its users do not inherit their dependencies.
MODULES := . internal/evidence bench/peers examples/resource

LINT    := github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v2.15.0
APIDIFF := golang.org/x/exp/cmd/apidiff@v0.0.0-20261121134650-e1094eeca1b5
TOOLS   := $(CURDIR)/.tools
SELF    := github.com/cortado-cache/cortado

# The tools run once, so they are built for a short compile and not a fast run.
install = GOBIN=$(TOOLS) CGO_ENABLED=0 go install -gcflags='all=-l -dwarf=false' -ldflags='-s -w'
each = for dir in $(MODULES); do (cd $$dir && $(1)) || exit 1; done

# On a new machine most of a test run is compiling, which is quicker with no debugging
# information and fewer collections. Under the race detector, inlining gains nothing either.
# The detector would sleep a second in each package.
go-test = CORTADO_REQUIRE_SERVERS=1 GOGC=400 GORACE=atexit_sleep_ms=0 go test -vet=off
race    = $(go-test) -race -gcflags='all=-l -dwarf=false'
plain   = $(go-test) -race=false -gcflags=all=-dwarf=false

.PHONY: test test-long test-rest toolchain newest floors tidy vet tools lint api record-api portable consumer stress soak performance

# $(call except,A,B) lists the packages that match A and not B.
except = $$(go list $(1) | grep -vxF "$$(go list $(2))")
PROGRAMS := ./bench/... ./examples/...

# The packages that have tests which the race detector skips.
long = $(sort $(dir $(shell grep -rl --include='*_test.go' slow.WithoutRace .)))

test: ## the library's tests, under the race detector, with real servers
	@scripts/install-servers
	$(race) $(call except,./...,$(PROGRAMS))

test-long: ## without the race detector: the tests that it skips, and many trials of the models
	@scripts/install-servers
	$(plain) $(long)
	cd internal/evidence && $(plain) .

# The only large piece of C is SQLite, and optimising it takes longest.
test-rest: export CGO_CFLAGS = -O0
test-rest: ## the examples, cortado-bench, the models and the other modules, under the race detector
	@scripts/install-servers
	$(race) $(PROGRAMS)
	cd internal/evidence && $(race) -short . && $(race) $(call except,./...,.)
	cd bench/peers && $(race) ./...
	cd examples/resource && $(race) ./...

toolchain: ## the manual's programs print what it says, and the root package's imports are light
	go test -count=1 -tags toolchain ./internal/toolchain

newest: ## the library's tests again, with the newest release of each dependency
	@scripts/install-servers
	scripts/with-newest $(SHELL) -c "$(race) -tags toolchain ./... && $(plain) $(long)"

floors: ## go.mod forces no upgrade on a service
	scripts/check-floors

tidy: ## formatting and go.mod are in order
	@unformatted=$$(gofmt -l .); [ -z "$$unformatted" ] || { echo "run gofmt on: $$unformatted"; exit 1; }
	$(call each,go mod tidy -diff)

vet:
	$(call each,go build -ldflags=-w -o /dev/null ./... && go vet ./...)

tools: $(TOOLS)/golangci-lint $(TOOLS)/apidiff

$(TOOLS)/golangci-lint: Makefile
	$(install) $(LINT) && touch $@

$(TOOLS)/apidiff: Makefile
	$(install) $(APIDIFF) && touch $@

lint: $(TOOLS)/golangci-lint
	$(call each,$(TOOLS)/golangci-lint run ./...)

api: $(TOOLS)/apidiff ## nothing in the recorded API has changed incompatibly
	@changes=$$($(TOOLS)/apidiff -m -incompatible .ci/api.export $(SELF)) && \
		[ -z "$$changes" ] || { echo "$$changes"; echo "the API has changed incompatibly"; exit 1; }

record-api: api ## add new names to the record
	GOFLAGS="$$(go env GOFLAGS) -trimpath" $(TOOLS)/apidiff -m -w .ci/api.export $(SELF)

portable: ## it builds for other systems
	for target in windows/amd64 darwin/arm64 linux/arm64 linux/386; do \
		GOOS=$${target%/*} GOARCH=$${target#*/} go build ./... || exit 1; done

consumer: ## another module can use the last commit, from a git URL and from a module zip, with no upgrade
	scripts/check-consumer

SEED ?= 1
LEDGERS := ModelOf(TheBooks|Refusals|AWorkingSet)
stress: ## a million operations on each backend for each kind of check, and hundreds of trials of whole caches
	go test -C internal/evidence -v -timeout 1h -run 'Linearizable|Model' -skip '$(LEDGERS)' \
		-ops 1000000 -seed $(SEED) -rapid.checks 20000 -rapid.seed $(SEED)
	go test -C internal/evidence -timeout 1h -run '$(LEDGERS)' -ops 200000 -seed $(SEED)

soak: ## five minutes of misbehaving loaders
	go test -C internal/evidence -v -race -run Soak -soak 5m -seed $(SEED)

.PHONY: compat
compat: ## nothing is worse than in a release; COMPAT=-quick is the short form
	@scripts/install-servers
	CORTADO_REQUIRE_SERVERS=1 go run -C internal/evidence ./compat $(COMPAT)

.PHONY: chaos chaos-short rollout
CHAOS ?= 3m
GOREDIS ?= latest
drill = CORTADO_REQUIRE_SERVERS=1 go test -v -vet=off -parallel 4 -timeout 0 ./adapters/tiered/internal/drill -seed $(SEED) -go-redis $(GOREDIS)
chaos: ## five processes on each store, through failovers, kills, freezes and a full server, on the oldest and newest go-redis
	@scripts/install-servers
	$(drill) -run Chaos -chaos $(CHAOS)

chaos-short: ## a few failovers behind one address, on both clients
	@scripts/install-servers
	$(drill) -run 'TestChaos$$/address' -chaos 20s

rollout: ## each release and this tree share a store
	@scripts/install-servers
	scripts/check-rollout

performance: ## regenerate docs/performance.md; TRACES is the folder of the traces that it lists
	@[ -d "$(TRACES)" ] || { echo "set TRACES to the folder of traces; see docs/performance.md"; exit 1; }
	cd bench/peers && go run . -traces "$(abspath $(TRACES))" -root ../..
