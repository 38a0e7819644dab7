// Protobuf shows a tiered cache whose values are protobuf messages, compressed if they are
// large. The codec is a few lines to copy, so that cortado itself needs no protobuf.
package main

import (
	"context"
	"fmt"
	"log"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/apipb"

	"github.com/cortado-cache/cortado/adapters/compress"
	"github.com/cortado-cache/cortado/adapters/external/memory"
	"github.com/cortado-cache/cortado/adapters/tiered"
)

// protoCodec is an external.Codec for any generated message type, such as *apipb.Api.
type protoCodec[M proto.Message] struct{}

func (protoCodec[M]) Marshal(message M) ([]byte, error) { return proto.Marshal(message) }

func (protoCodec[M]) Unmarshal(data []byte) (M, error) {
	var none M
	message := none.ProtoReflect().New().Interface().(M)
	return message, proto.Unmarshal(data, message)
}

func describe(_ context.Context, name string) (*apipb.Api, error) {
	fmt.Println("loading", name)
	return &apipb.Api{Name: name, Methods: []*apipb.Method{{Name: "Get"}, {Name: "List"}}}, nil
}

func main() {
	if err := run(context.Background()); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context) error {
	shared, err := memory.New(memory.Options{}) // in place of Redis
	if err != nil {
		return err
	}
	defer shared.Close()
	codec, err := compress.New(protoCodec[*apipb.Api]{}, compress.Options{})
	if err != nil {
		return err
	}
	for _, replica := range []string{"first", "second"} {
		apis, err := tiered.New(describe, tiered.Options[string, *apipb.Api]{Name: "apis", Store: shared, Codec: codec})
		if err != nil {
			return err
		}
		defer apis.Close()
		api, err := apis.Get(ctx, "users") // callers share the message, so they must not change it
		if err != nil {
			return err
		}
		fmt.Printf("the %s replica has %s, with %d methods\n", replica, api.GetName(), len(api.GetMethods()))
	}
	return nil
}
