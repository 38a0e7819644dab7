package paged

import "net/url"

// The paging parameters of /search. The last is our addition.
const (
	pageParam     = "page"
	sizeParam     = "pageSize"
	snapshotParam = "snapshot"
)

// A resultSet is the one object in the array that /search answers with.
// Snapshot and Partial are our additions.
type resultSet[T any] struct {
	TotalMatches int    `json:"totalMatches"`
	PageNumber   int    `json:"pageNumber"`
	PageSize     int    `json:"pageSize"`
	Platform     string `json:"platform"`
	Query        string `json:"query"`
	Results      []T    `json:"results"`
	Snapshot     string `json:"snapshot"`
	Partial      bool   `json:"partial,omitempty"`
}

func dropPaging(params url.Values) {
	params.Del(pageParam)
	params.Del(sizeParam)
	params.Del(snapshotParam)
}
