// Package manual turns the help of the commands into man pages, so that the two
// cannot differ. Cobra's own generator reads help as Markdown, which loses its
// columns, and gives each view of `show` a page of three lines.
package manual

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"ramify/internal/router/api"
)

const section = 8

// Write puts a page for the root, and one for each of its commands, in a folder.
func Write(folder string, root *cobra.Command) error {
	for _, cmd := range append(commands(root), root) {
		file := filepath.Join(folder, fmt.Sprint(pageName(cmd), ".", section))
		if err := os.WriteFile(file, []byte(describe(cmd)), 0o644); err != nil {
			return err
		}
	}
	return nil
}

func commands(parent *cobra.Command) []*cobra.Command {
	return slices.DeleteFunc(slices.Clone(parent.Commands()), func(c *cobra.Command) bool { return !c.IsAvailableCommand() })
}

func pageName(cmd *cobra.Command) string { return strings.ReplaceAll(cmd.CommandPath(), " ", "-") }

func reference(cmd *cobra.Command) string { return fmt.Sprintf("`%s`(%d)", pageName(cmd), section) }

func describe(cmd *cobra.Command) string {
	var p page
	p.WriteString(Title(pageName(cmd), section, cmd.Root().Version))
	p.section("NAME")
	fmt.Fprintf(&p, "%s \\- %s\n", pageName(cmd), escaper.Replace(strings.ToLower(cmd.Short[:1])+cmd.Short[1:]))
	p.section("SYNOPSIS")
	p.line(synopsis(cmd))
	p.section("DESCRIPTION")
	p.prose(cmp.Or(cmd.Long, cmd.Short+"."))
	if cmd.HasAvailableSubCommands() {
		p.section("COMMANDS")
		p.commands(cmd)
	}
	if cmd.HasAvailableLocalFlags() {
		p.section("OPTIONS")
		p.options(cmd)
	}
	if cmd.HasExample() {
		p.section("EXAMPLES")
		p.verbatim(strings.ReplaceAll(strings.TrimPrefix(cmd.Example, "  "), "\n  ", "\n"))
	}
	seeAlso := reference(cmd.Root())
	if !cmd.HasParent() {
		p.overview()
		seeAlso = "`systemctl`(1), `ethtool`(8), `ip`(8)"
	}
	p.section("SEE ALSO")
	p.line("`ramify.toml`(5), " + seeAlso)
	return p.String()
}

func synopsis(cmd *cobra.Command) string {
	text := "`" + cmd.CommandPath() + "`" + strings.TrimPrefix(cmd.Use, cmd.Name())
	if cmd.HasAvailableSubCommands() {
		text += " COMMAND"
	}
	if cmd.HasAvailableFlags() || cmd.HasAvailablePersistentFlags() || !cmd.HasParent() {
		text += " [OPTIONS]"
	}
	return text
}

// commands lists those of the root by their pages, and all others in full.
func (p *page) commands(parent *cobra.Command) {
	for _, cmd := range commands(parent) {
		if !parent.HasParent() {
			p.item(reference(cmd), cmd.Short)
			continue
		}
		p.item("`"+cmd.CommandPath()+"`"+strings.TrimPrefix(cmd.Use, cmd.Name()), cmd.Short)
		if cmd.HasAvailableLocalFlags() {
			p.WriteString(".RS\n")
			p.options(cmd)
			p.WriteString(".RE\n")
		}
		p.commands(cmd)
	}
}

func (p *page) options(cmd *cobra.Command) {
	cmd.LocalFlags().VisitAll(func(f *pflag.Flag) {
		if f.Hidden {
			return
		}
		value, meaning := pflag.UnquoteUsage(f)
		term := "`--" + f.Name + "` " + value
		if f.Shorthand != "" {
			term = "`-" + f.Shorthand + "`, " + term
		}
		meaning = strings.TrimSpace(meaning)
		if !slices.Contains([]string{"", "0", "0s", "false", "[]"}, f.DefValue) {
			meaning += " (default " + strings.Trim(f.DefValue, "[]") + ")"
		}
		p.item(strings.TrimSpace(term), meaning)
	})
}

// overview writes what holds for all commands.
func (p *page) overview() {
	p.section("EXIT STATUS")
	p.line("0 on success. A command that fails prints the cause and the remedy, and exits with 1.")
	p.section("FILES")
	p.item("`/etc/ramify/ramify.toml`", "The configuration that `ramify.service` runs.")
	p.item("`"+api.DefaultSocket+"`", "The control socket, which is open to root and to the router's own user.")
	p.item("`/usr/share/doc/ramify/`", "The manual, or below `/usr/local` after `make install`. Start with `install.md`.")
}
