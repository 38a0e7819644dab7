// Package statements tests package borrow with prepared statements on SQLite. It is a
// package of its own so that the other tests need not compile SQLite, which is in C.
package statements
