// Package usage tidies the help of our commands.
package usage

import (
	"strings"

	"github.com/spf13/cobra"
)

// Tidy leaves out what the flag library shows after each boolean flag, and what nobody types.
func Tidy(root *cobra.Command) {
	const noise = "[=true|false]"
	cobra.AddTemplateFunc("tidy", func(flags string) string { return strings.ReplaceAll(flags, noise, strings.Repeat(" ", len(noise))) })
	root.SetUsageTemplate(strings.ReplaceAll(root.UsageTemplate(), ".FlagUsages |", ".FlagUsages | tidy |"))
}
