package tiered_test

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/cortado-cache/cortado"
)

func TestKeyErrorsFailOnlyTheirKeys(t *testing.T) {
	inBubble(t, func(f *fleet) {
		f.opts.TTL, f.opts.StaleIfError, f.opts.ErrorTTL, f.opts.MaxLoads = time.Minute, time.Hour, time.Hour, 1
		f.gets(f.process(), "stale", "stale@1")
		time.Sleep(time.Minute)
		f.opts.LoadAll = func(context.Context, []string) (map[string]string, error) {
			return map[string]string{"good": "good@all"}, cortado.KeyErrors[string]{"bad": errOrigin, "stale": errOrigin}
		}
		c := f.process()
		values, err := c.GetAll(f.Context(), []string{"bad", "good", "stale"})
		if got, want := fmt.Sprint(values), "map[good:good@all stale:stale@1]"; got != want || !errors.Is(err, errOrigin) {
			f.Errorf("got %s, %v; want %s, %v", got, err, want, errOrigin)
		}
		if got, err := c.Lookup(f.Context(), "bad"); got.Source != cortado.Hit || !errors.Is(err, errOrigin) {
			f.Errorf("got %+v, %v; want the remembered error", got, err)
		}
		other := f.process()
		f.gets(other, "good", "good@all")
		f.gets(other, "bad", "bad@1") // its lease was released, and no absence was stored
	})
}
