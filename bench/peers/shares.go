package main

import (
	"context"
	"fmt"
	"log"
	"os"
	"os/exec"
	"regexp"
	"runtime/pprof"
	"slices"
	"strconv"
	"sync/atomic"
	"time"
)

// sharedCode matches the functions that touch what all the shards of a cache share
// and may write: the capacity budget, the alarms, the log of invalidations, what the policy learns, and
// whatever takes more than one shard's lock.
const sharedCode = `policy\.\(\*(Common|odds|costs|balance)\)\.(advance|observe|move)|store\.\(\*Budget\)|timing\.\(\*Alarm\)|engine\.\(\*invalidations\)|engine\.\(\*Table\)\.(borrowRoom|challengeRival|replace|due|atOnce)$`

// A share is the part of a workload's processor time that is spent in sharedCode.
type share struct {
	Title string
	Share float64
}

// Percent returns the share as a percentage.
func (s share) Percent() float64 { return 100 * s.Share }

// SpeedUp is what Amdahl's law allows on 32 cores, if all of the share were serial.
func (s share) SpeedUp() float64 { return 1 / (s.Share + (1-s.Share)/32) }

// shares profiles each workload that writes, on two goroutines.
func shares() (all []share, err error) {
	writers := slices.DeleteFunc(races(), func(r race) bool { return !slices.Contains(r.crowds, 64) })
	writers = append(writers, race{title: "Set and Invalidate in a cache with room", runners: []runner{{ready: churn}}})
	for _, r := range writers {
		log.Println("profiling", r.title)
		s := share{Title: r.title}
		s.Share, err = profile(r.runners[0])
		if err != nil {
			return nil, err
		}
		all = append(all, s)
	}
	return all, nil
}

// churn keeps taking room from the budget and giving it back.
func churn() (work func(context.Context, int, int), done func()) {
	c := newBigCache(false)
	var used atomic.Uint64
	return func(_ context.Context, _, n int) {
		const held = 5000
		end := used.Add(uint64(n))
		for k := end - uint64(n); k < end; k++ {
			c.Set(k, 1)
			c.Invalidate(k - held)
		}
	}, func() { _ = c.Close() }
}

func profile(r runner) (float64, error) {
	work, done := r.ready()
	defer done()
	f, err := os.CreateTemp("", "peers-*.pprof")
	if err != nil {
		return 0, err
	}
	defer func() { _ = os.Remove(f.Name()) }()
	defer f.Close()
	if err := pprof.StartCPUProfile(f); err != nil {
		return 0, err
	}
	timeRound(work, 2, 5*time.Second)
	pprof.StopCPUProfile()
	out, err := exec.Command("go", "tool", "pprof", "-top", "-nodefraction=0", "-focus", sharedCode, f.Name()).CombinedOutput()
	match := regexp.MustCompile(`accounting for \S+ ([\d.]+)% of`).FindSubmatch(out)
	if err != nil || match == nil {
		return 0, fmt.Errorf("reading the profile: %w: %s", err, out)
	}
	percent, err := strconv.ParseFloat(string(match[1]), 64)
	return percent / 100, err
}
