package compress_test

import (
	"fmt"
	"log"
	"strings"

	"github.com/cortado-cache/cortado/adapters/compress"
	"github.com/cortado-cache/cortado/adapters/external"
)

func Example() {
	// Give this as the Codec of a tiered or external cache, or of package persist.
	codec, err := compress.New(external.JSON[string](), compress.Options{})
	if err != nil {
		log.Fatal(err)
	}
	stored, _ := codec.Marshal(strings.Repeat("<tr><td>row</td></tr>", 1000))
	page, _ := codec.Unmarshal(stored)
	fmt.Println(len(page), len(stored) < 200)
	// Output: 21000 true
}
