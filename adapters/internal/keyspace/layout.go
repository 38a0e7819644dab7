package keyspace

import (
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"strings"
)

// The longest that each part of a store key may be. With the fixed parts they
// come to 238 bytes, within the 250 that memcached allows.
const (
	maxName = 48
	maxKey  = 128
)

const entryPart = "k:"

// Namespace names the store keys of one cache and tenant.
type Namespace struct {
	head string // "cortado:1:<name>:<tenant>:h"
}

// NewNamespace returns the namespace of a cache and a tenant, which may be any strings.
func NewNamespace(name, tenant string) Namespace {
	return Namespace{"cortado:1:" + escape(name, maxName) + ":" + escape(tenant, maxName) + ":h"}
}

func (n Namespace) prefix() string { return n.head[:len(n.head)-1] }

// Head returns the store key of the namespace's head.
func (n Namespace) Head() string { return n.head }

// Key returns the store key of an entry.
func (n Namespace) Key(key string) string { return n.prefix() + entryPart + escape(key, maxKey) }

// IsEntry reports whether a store key of the namespace is an entry's.
func (n Namespace) IsEntry(storeKey string) bool {
	return strings.HasPrefix(strings.TrimPrefix(storeKey, n.prefix()), entryPart)
}

// Keys is Key for many keys, which share an allocation.
func (n Namespace) Keys(keys []string) []string {
	size := 0
	for _, key := range keys {
		size += len(n.head) + 1 + min(len(key), maxKey)
	}
	var block strings.Builder
	block.Grow(size)
	storeKeys := make([]string, len(keys))
	for i, key := range keys {
		from := block.Len()
		block.WriteString(n.prefix())
		block.WriteString(entryPart)
		block.WriteString(escape(key, maxKey))
		storeKeys[i] = block.String()[from:]
	}
	return storeKeys
}

// Tag returns the store key of a tag's mark.
func (n Namespace) Tag(tag Tag) string { return fmt.Sprintf("%st:%016x", n.prefix(), uint64(tag)) }

// page returns the store key of a page of the archive.
func (n Namespace) page(number uint64) string {
	return fmt.Sprintf("%sl:%d", n.prefix(), number%archivePages)
}

// Channel returns the name of the namespace's message channel.
func (n Namespace) Channel() string { return n.prefix() + "c" }

// Tag is the hash of a tag. Two tags that collide only invalidate each other.
type Tag uint64

// HashTag returns the Tag for a tag's text.
func HashTag(text string) Tag {
	sum := sha256.Sum256([]byte(text))
	return Tag(binary.BigEndian.Uint64(sum[:]))
}

// plain marks the bytes that stand for themselves in a store key. It leaves out
// the separator, the two escape marks, and the braces that steer Cluster slots.
var plain = func() (set [256]bool) {
	for _, c := range "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_./,@=" {
		set[c] = true
	}
	return set
}()

// escape percent-encodes s. If that is longer than limit, it returns a hash of s.
func escape(s string, limit int) string {
	size := len(s)
	for i := 0; i < len(s) && size <= limit; i++ {
		if !plain[s[i]] {
			size += 2
		}
	}
	if size > limit {
		sum := sha256.Sum256([]byte(s))
		return "#" + base64.RawURLEncoding.EncodeToString(sum[:])
	}
	if size == len(s) {
		return s
	}
	const digits = "0123456789ABCDEF"
	out := make([]byte, 0, maxKey)
	for i := range len(s) {
		if c := s[i]; plain[c] {
			out = append(out, c)
		} else {
			out = append(out, '%', digits[c>>4], digits[c&15])
		}
	}
	return string(out)
}
