// Package evidence holds the randomised tests of package cortado: linearizability,
// models of time, of the books, of settling and of refusals, and a soak. Each is
// brief by default; see "make stress" and "make soak" for the long forms.
package evidence
