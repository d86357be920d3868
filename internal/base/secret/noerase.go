//go:build !goexperiment.runtimesecret

package secret

// Do just runs f. The Makefile's builds have the runtime erase what f leaves.
func Do(f func()) { f() }

// Erases says whether Do erases anything in this build.
const Erases = false
