// Package version says which release this is.
package version

// Number is the release. The Makefile reads it from this line.
const Number = "0.2.0"
