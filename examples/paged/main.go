// Command paged puts one /search endpoint in front of three on loopback whose
// data keeps changing, and pages through it as two users.
package main

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"strconv"
	"sync/atomic"

	"github.com/cortado-cache/cortado/adapters/paged"
)

// userHeader says who is calling. A real service would take it only from a
// gateway that has authenticated the caller.
const userHeader = "X-Spinnaker-User"

// resultSet is the part of a /search reply that this program uses.
type resultSet struct {
	TotalMatches int      `json:"totalMatches"`
	Results      []string `json:"results"`
	Snapshot     string   `json:"snapshot,omitempty"`
}

// region is a source with two servers for each user, named for the present release.
func region(name string, release, requests *atomic.Int32) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		requests.Add(1)
		set := resultSet{TotalMatches: 2}
		if page, _ := strconv.Atoi(r.FormValue("page")); page <= 2 { // one to a page, whatever was asked
			set.Results = []string{fmt.Sprintf("%s-%s%d-v%d", r.Header.Get(userHeader), name, page, release.Load())}
		}
		_ = json.NewEncoder(w).Encode([]resultSet{set})
	}
}

func main() {
	if err := run(context.Background(), os.Stdout); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, out io.Writer) error {
	var release, requests atomic.Int32
	var sources []paged.Source[string]
	for _, name := range []string{"east", "west", "north"} {
		server := httptest.NewServer(region(name, &release, &requests))
		defer server.Close()
		source, err := paged.NewHTTPSource[string](server.URL+"/search", paged.HTTPSourceOptions{Name: name})
		if err != nil {
			return err
		}
		sources = append(sources, source)
	}

	fetch, err := paged.Gather(sources, paged.GatherOptions[string]{})
	if err != nil {
		return err
	}
	cache, err := paged.New(fetch, paged.Options[string]{})
	if err != nil {
		return err
	}
	defer cache.Close()
	handler, err := paged.NewHandler(cache,
		func(r *http.Request) string { return r.Header.Get(userHeader) },
		paged.HandlerOptions{ForwardHeaders: []string{userHeader}})
	if err != nil {
		return err
	}
	front := httptest.NewServer(handler)
	defer front.Close()

	snapshots := make(map[string]string)
	for page := 1; page <= 2; page++ {
		for _, user := range []string{"ann", "bob"} {
			version := release.Add(1)
			set, err := search(ctx, front.URL, user, page, snapshots[user])
			if err != nil {
				return err
			}
			snapshots[user] = set.Snapshot
			fmt.Fprintf(out, "at v%d, %s reads page %d: %v of %d\n", version, user, page, set.Results, set.TotalMatches)
		}
	}
	fmt.Fprintf(out, "the sources served %d requests\n", requests.Load())
	return nil
}

func search(ctx context.Context, address, user string, page int, snapshot string) (resultSet, error) {
	params := url.Values{"q": {"servers"}, "page": {strconv.Itoa(page)}, "pageSize": {"3"}, "snapshot": {snapshot}}
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, address+"/search?"+params.Encode(), nil)
	if err != nil {
		return resultSet{}, err
	}
	req.Header.Set(userHeader, user)
	reply, err := http.DefaultClient.Do(req)
	if err != nil {
		return resultSet{}, err
	}
	defer reply.Body.Close()
	if reply.StatusCode != http.StatusOK {
		return resultSet{}, fmt.Errorf("search: %s", reply.Status)
	}
	var sets [1]resultSet
	err = json.NewDecoder(reply.Body).Decode(&sets)
	return sets[0], err
}
