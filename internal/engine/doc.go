// Package engine is the cache behind package memoize, without the key and value types.
// docs/architecture.md follows a hit, a miss and an invalidation through it, and has a
// glossary.
//
// A [Table] holds a cache's entries and its loads in flight. Both are spread over shards
// by the hash of their key, and each shard has one lock for both. Reading an entry takes
// no lock. Everything else locks one shard, changes it, unlocks it, and only then calls
// the user's hooks.
//
// Go compiles generic code again for every type that a program uses it with. So this
// package has next to none. It knows a value as the header of its entry, and a key as
// any header with that key behind it. For the little that depends on the types, each
// table is given a few [Funcs].
//
// A write passes many features that are usually off. Most of those have one small function
// that tests for the feature and another that does the work, so that the compiler inlines
// the test. Together that saves a twentieth of a Set.
package engine
