// Package order sorts, for code that is in the daemon. Package slices is compiled
// anew for each type that it sorts, at 25 kB of resident memory each.
package order

import "sort"

// By sorts a slice, and keeps the order of what compares equal.
func By[T any](all []T, compare func(a, b T) int) {
	sort.SliceStable(all, func(i, j int) bool { return compare(all[i], all[j]) < 0 })
}
