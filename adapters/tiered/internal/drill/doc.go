// Package drill holds the long tests of package tiered, in which real processes share
// real servers. They do nothing unless `make chaos` or `make rollout` runs them.
package drill
