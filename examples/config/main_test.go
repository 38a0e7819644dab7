package main

import (
	"fmt"
	"testing"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func Example() {
	fmt.Println(demonstrate())
	// Output:
	// written       {Greeting:hello Workers:4}
	// edited        {Greeting:hola Workers:8}
	// half-written  {Greeting:hola Workers:8}, kept because: unexpected end of JSON input
	// invalid       {Greeting:hola Workers:8}, kept because: workers must be at least 1
	// mended        {Greeting:ciao Workers:2}
	// <nil>
}
