package memcached_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/bradfitz/gomemcache/memcache"

	"github.com/cortado-cache/cortado/adapters/external/memcached"
	"github.com/cortado-cache/cortado/adapters/external/store"
	"github.com/cortado-cache/cortado/adapters/external/storetest"
	"github.com/cortado-cache/cortado/adapters/internal/testserver"
	"github.com/cortado-cache/cortado/internal/testkit/slow"
)

func TestMain(m *testing.M) { testserver.Main(m) }

func TestConformance(t *testing.T) {
	slow.Test(t)
	for _, setup := range []testserver.Setup{testserver.OneMemcached, testserver.ThreeMemcached} {
		t.Run(setup.Name, func(t *testing.T) {
			t.Parallel()
			storetest.Run(t, setup.Store(t))
		})
	}
}

func TestOneServerOfTwoIsDown(t *testing.T) {
	up, down := testserver.Memcached(t), testserver.Memcached(t)
	s := testserver.OneMemcached.Connect(t, up.Addr, down.Addr)
	down.Kill()
	var keys []string
	var writes []store.Write
	for i := range 40 {
		keys = append(keys, fmt.Sprint("key", i))
		writes = append(writes, store.Write{Key: keys[i], Value: []byte("v"), TTL: time.Minute})
	}

	applied, err := s.Set(t.Context(), writes)
	if err == nil || !slices.Contains(applied, true) || !slices.Contains(applied, false) {
		t.Fatalf("Set gave %v, %v; want an error, and the live server's writes made", applied, err)
	}
	for i, value := range testserver.Must(testserver.OneMemcached.Connect(t, up.Addr).Get(t.Context(), keys)) {
		if (value != nil) != applied[i] {
			t.Errorf("%s holds %q, but applied is %t", keys[i], value, applied[i])
		}
	}
	if _, err := s.Get(t.Context(), keys); err == nil {
		t.Error("Get passed off the dead server's keys as absent")
	}
}

func TestItemOverTheServersLimit(t *testing.T) {
	_, err := testserver.OneMemcached.Store(t).Set(t.Context(), []store.Write{{Key: "big", Value: make([]byte, 2<<20), TTL: time.Minute}})
	if !errors.Is(err, store.ErrTooLarge) {
		t.Errorf("got %v, want ErrTooLarge", err)
	}
}

func TestFullServerThatMayNotEvictStillRemoves(t *testing.T) {
	s := testserver.OneMemcached.Connect(t, testserver.Memcached(t, "-M", "-m", "2").Addr)
	write := func(key string) error {
		_, err := s.Set(t.Context(), []store.Write{{Key: key, Value: make([]byte, 20_000), TTL: time.Minute}})
		return err
	}
	for i := 0; write(fmt.Sprint("key", i)) == nil; i++ {
	}
	if err := write("key0"); !errors.Is(err, store.ErrFull) || testserver.Must(s.Get(t.Context(), []string{"key0"}))[0] != nil {
		t.Errorf("got %v, or the old value is still there", err)
	}
}

func TestBadArguments(t *testing.T) {
	_, noClient := memcached.New(nil, memcached.Options{})
	_, negative := memcached.New(memcache.New(), memcached.Options{Parallel: -1})
	for err, want := range map[error]string{noClient: "memcached: client", negative: "memcached: Parallel"} {
		if err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}
