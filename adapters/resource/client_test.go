package resource_test

import (
	"context"
	"testing"

	"github.com/cortado-cache/cortado/adapters/resource"
	kit "github.com/cortado-cache/cortado/internal/testkit"
)

// through returns a resource whose value is the client that it was fetched with.
func through(id string, client resource.Client[string]) text {
	return resource.ClientBacked(id, 0, client, func(_ context.Context, client string) (string, error) { return client, nil })
}

func TestOneClientForEachScope(t *testing.T) {
	each(t, options{}, func(t *testing.T, c *cache) {
		var o kit.Origin[scope, string]
		client := resource.NewClient(o.Load)
		a, b := through("a", client), through("b", client)
		first, second := resource.GetAsync(t.Context(), c, a, in(east)), resource.GetAsync(t.Context(), c, b, in(east))
		kit.Equal(t, "scope", o.Last().Key, east)
		o.Last().Return("for east")
		kit.Gives(t, first, "for east")
		kit.Gives(t, second, "for east")
		gets(t, c, a, "for east", in(east), force)
		c.ClearAll()
		gets(t, c, a, "for east", in(east))
		kit.Equal(t, "clients built", o.Count(), 1)

		elsewhere := resource.GetAsync(t.Context(), c, a, in(west))
		o.Last().Return("for west")
		kit.Gives(t, elsewhere, "for west")

		other := service{name: "other"}
		gets(t, c, through("c", resource.NewClient(other.fetch)), "other1", in(east))
	})
}

func TestChangedCredentialDropsItsClients(t *testing.T) {
	each(t, options{}, func(t *testing.T, c *cache) {
		s := service{name: "client"}
		r := through("a", resource.NewClient(s.fetch))
		for _, where := range []scope{east, west, admin} {
			get(t, c, r, in(where))
		}
		c.CredentialChanged(east.Credential)
		gets(t, c, r, "client4", in(east))
		gets(t, c, r, "client5", in(west))
		gets(t, c, r, "client3", in(admin), force)
	})
}

func TestClientBuiltAcrossACredentialChangeIsNotKept(t *testing.T) {
	each(t, options{}, func(t *testing.T, c *cache) {
		var o kit.Origin[scope, string]
		r := through("a", resource.NewClient(o.Load))
		resource.GetAsync(t.Context(), c, r, in(east))
		building := o.Last()
		c.CredentialChanged(east.Credential)
		building.Return("old")
		f := resource.GetAsync(t.Context(), c, r, in(east))
		o.Last().Return("new")
		kit.Gives(t, f, "new")
	})
}

func TestClientsAreBounded(t *testing.T) {
	once(t, options{MaxClients: 2}, func(t *testing.T, c *cache) {
		s := service{name: "client"}
		r := through("a", resource.NewClient(s.fetch))
		gets(t, c, r, "client1", in(east))
		gets(t, c, r, "client2", in(west))
		gets(t, c, r, "client3", in(admin))
		gets(t, c, r, "client2", in(west), force)
		gets(t, c, r, "client4", in(east), force)
	})
}

func TestFailedClientIsBuiltAgain(t *testing.T) {
	once(t, options{}, func(t *testing.T, c *cache) {
		s := service{name: "client"}
		r := through("a", resource.NewClient(s.fetch))
		s.down.Store(true)
		fails(t, c, r, kit.ErrDown)
		s.down.Store(false)
		gets(t, c, r, "client2")
	})
}
