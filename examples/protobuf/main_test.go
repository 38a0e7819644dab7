package main

func Example() {
	main()
	// Output:
	// loading users
	// the first replica has users, with 2 methods
	// the second replica has users, with 2 methods
}
