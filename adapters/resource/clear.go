package resource

import "fmt"

// Clear removes r's result in scope, or its base's if r is a view, and every
// compound built from it. A fetch that is running for any of those stores nothing,
// and no later read gets its result. Clear does not wait for that fetch.
func Clear[T any](c *Cache, r Resource[T], scope Scope) {
	if r.source.validate() == nil {
		key := Key{r.source.id, scope}
		tags := tagsOf(key)
		c.results.Invalidate(key)
		c.results.InvalidateTag(tags.had)
		c.results.InvalidateTag(tags.lacked)
	}
}

// ClearEverywhere clears r in every scope, as [Clear] does in one.
func ClearEverywhere[T any](c *Cache, r Resource[T]) {
	if r.source.validate() == nil {
		c.results.InvalidateKeys(func(key Key) bool { return key.ID == r.source.id })
		c.results.InvalidateTag(tagsOf(Key{ID: r.source.id}).id)
	}
}

// ClearScope clears every resource in scope, as [Clear] does one.
func (c *Cache) ClearScope(scope Scope) {
	c.results.InvalidateKeys(func(key Key) bool { return key.Scope == scope })
	c.results.InvalidateTag(tagsOf(Key{Scope: scope}).scope)
}

// ClearAll clears every resource in every scope, as [Clear] does one. Clients are kept.
func (c *Cache) ClearAll() { c.results.InvalidateAll() }

// CredentialChanged clears everything that was fetched with the credential, in all
// regions. It drops the credential's clients too.
func (c *Cache) CredentialChanged(id string) {
	// Clients go first. The other way round, a fetch could start between the two
	// steps, take the old client and store what it saw.
	c.clients.InvalidateKeys(func(key clientKey) bool { return key.scope.Credential == id })
	c.results.InvalidateKeys(func(key Key) bool { return key.Scope.Credential == id })
	c.results.InvalidateTag(tagsOf(Key{Scope: Scope{Credential: id}}).credential)
}

// keyTags are the tags that a compound gets for a key beneath it, one for each way to
// clear that key. Only the compounds that had its value go when a fetch says ErrNotFound.
type keyTags struct{ had, lacked, id, scope, credential string }

// tagsOf quotes the parts of key, so that no two keys share a spelling.
func tagsOf(key Key) keyTags {
	id, credential := fmt.Sprintf("id %q", key.ID), fmt.Sprintf("as %q", key.Scope.Credential)
	scope := fmt.Sprintf("in %q %s", key.Scope.Region, credential)
	return keyTags{"had " + id + scope, "lacked " + id + scope, id, scope, credential}
}

// dependencyTags returns the tags of everything that it was built from.
func dependencyTags(_ Key, it *Item) (all []string) {
	for _, u := range it.uses {
		tags := tagsOf(u.history.key)
		all = append(all, tags.id, tags.scope, tags.credential)
		if u.lacked {
			all = append(all, tags.lacked)
		} else {
			all = append(all, tags.had)
		}
	}
	return all
}
