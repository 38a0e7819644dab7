// Package evidence holds the randomised tests of package cortado: linearizability,
// a model of time and weight, and a soak. Each is brief by default; see
// "make stress" and "make soak" for the long forms.
package evidence
