package future_test

import (
	"context"
	"errors"
	"fmt"
	"strconv"

	"github.com/cortado-cache/cortado/future"
)

func Example() {
	ctx := context.Background()
	text := future.Go(ctx, func(context.Context) (string, error) { return "eighty", nil })
	port := future.Map(text, strconv.Atoi)
	orDefault := future.Recover(port, func(error) (int, error) { return 8080, nil })

	fmt.Println(port.Await(ctx))
	fmt.Println(orDefault.Await(ctx))
	// Output:
	// 0 strconv.Atoi: parsing "eighty": invalid syntax
	// 8080 <nil>
}

func ExamplePromise() {
	var p future.Promise[string]
	p.Future().OnDone(func(value string, _ error) { fmt.Println("got", value) })
	fmt.Println(p.Resolve("first"))
	fmt.Println(p.Resolve("second"))
	// Output:
	// got first
	// true
	// false
}

func ExampleThen() {
	ctx := context.Background()
	name := future.Then(future.Resolved(7), func(id int) *future.Future[string] {
		return future.Go(ctx, func(context.Context) (string, error) { return fmt.Sprint("user ", id), nil })
	})
	fmt.Println(name.Await(ctx))
	// Output: user 7 <nil>
}

func ExampleAll() {
	ctx := context.Background()
	var squares []*future.Future[int]
	for n := range 4 {
		squares = append(squares, future.Go(ctx, func(context.Context) (int, error) { return n * n, nil }))
	}
	fmt.Println(future.All(squares...).Await(ctx))
	// Output: [0 1 4 9] <nil>
}

func ExampleAny() {
	primary := future.Failed[string](errors.New("primary is down"))
	replica := future.Resolved("from the replica")
	fmt.Println(future.Any(primary, replica).Await(context.Background()))
	// Output: from the replica <nil>
}

func ExampleFuture_Interrupt() {
	var work future.Promise[string]
	work.OnInterrupt(func(cause error) { fmt.Println("stopping:", cause) })
	port := future.Map(work.Future(), strconv.Atoi)

	port.Interrupt(errors.New("shutting down"))
	fmt.Println(port.Await(context.Background()))
	// Output:
	// stopping: shutting down
	// 0 shutting down
}

func ExampleFuture_Detach() {
	ctx := context.Background()
	var work future.Promise[int]
	impatient, patient := work.Future().Detach(ctx), work.Future().Detach(ctx)

	impatient.Interrupt(nil)
	work.Resolve(42)
	fmt.Println(impatient.Await(ctx))
	fmt.Println(patient.Await(ctx))
	// Output:
	// 0 context canceled
	// 42 <nil>
}
