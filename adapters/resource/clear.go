package resource

// Clear removes r's result in scope, or its base's if r is a view, and every
// compound built from it. A fetch that is running for any of those stores nothing,
// and no later read gets its result. Clear does not wait for that fetch.
func Clear[T any](c *Cache, r Resource[T], scope Scope) {
	if r.source.validate() != nil {
		return
	}
	key := Key{r.source.id, scope}
	depended := c.ledger.clear(key)
	c.results.Invalidate(key)
	if depended {
		c.dropCleared()
	}
}

// ClearEverywhere is [Clear] in every scope.
func ClearEverywhere[T any](c *Cache, r Resource[T]) {
	if r.source.validate() == nil {
		c.clear(func(key Key) bool { return key.ID == r.source.id })
	}
}

// ClearScope is [Clear] for every resource in scope.
func (c *Cache) ClearScope(scope Scope) {
	c.clear(func(key Key) bool { return key.Scope == scope })
}

// ClearAll is [Clear] for every resource in every scope. Clients are kept.
func (c *Cache) ClearAll() {
	c.ledger.clearFunc(func(Key) bool { return true })
	c.results.InvalidateAll()
}

// CredentialChanged is [Clear] for everything fetched with the credential, in all
// regions. It drops the credential's clients too.
func (c *Cache) CredentialChanged(id string) {
	// Clients go first. The other way round, a fetch could start between the two
	// steps, take the old client and store what it saw.
	c.clients.InvalidateKeys(func(key clientKey) bool { return key.scope.Credential == id })
	c.clear(func(key Key) bool { return key.Scope.Credential == id })
}

func (c *Cache) clear(match func(Key) bool) {
	depended := c.ledger.clearFunc(match)
	c.results.InvalidateKeys(match)
	if depended {
		c.dropCleared()
	}
}

// dropCleared removes the compounds that were built from something since cleared,
// and keeps those being built from it from storing. Reads would refuse them anyway,
// but what was fetched with a revoked credential should not stay in memory.
func (c *Cache) dropCleared() {
	c.results.InvalidateFunc(func(_ Key, it *Item) bool { return it.standing() == cleared })
}
