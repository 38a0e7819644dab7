// Package refresh keeps values fresh, and keeps them answering while their origin
// is slow or down.
//
// [Every] and [File] hold a single value. [Ahead] and [Stale] are layers for a
// keyed [memoize.Cache], and [Reload] and [Force] shape its reloads.
package refresh
