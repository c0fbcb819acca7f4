package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
	"unicode"
	"unicode/utf16"

	"github.com/spf13/cobra"

	"github.com/nmosnode/nmosnode/cmd/nmosnode/internal/controller"
)

// printableJSON escapes what encoding/json leaves as it is, though a terminal obeys it: DEL, the C1 controls
// and the bidirectional characters. The values stay the same. Each Write must hold whole characters.
type printableJSON struct{ io.Writer }

func (w printableJSON) Write(text []byte) (int, error) {
	out := make([]byte, 0, len(text))
	for _, r := range string(text) {
		// Inside a string, a line break is escaped already.
		if unicode.IsGraphic(r) || r == '\n' {
			out = append(out, string(r)...)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			out = fmt.Appendf(out, `\u%04x`, unit)
		}
	}
	if _, err := w.Writer.Write(out); err != nil {
		return 0, err
	}
	return len(text), nil
}

func printJSONLine(w io.Writer, v any) error { return json.NewEncoder(printableJSON{w}).Encode(v) }

func printableLines(text string) string {
	lines := strings.Split(text, "\n")
	for i := range lines {
		lines[i] = controller.Printable(lines[i])
	}
	return strings.Join(lines, "\n")
}

func printWarning(cmd *cobra.Command, text string) {
	fmt.Fprintln(cmd.ErrOrStderr(), "nmosnode: warning:", printableLines(text))
}

func printIndented(w io.Writer, v any) error {
	encoder := json.NewEncoder(printableJSON{w})
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	return encoder.Encode(v)
}

// printTable aligns rows, and writes them at once. An empty cell shows as "-".
func printTable(w io.Writer, rows [][]string) error {
	var out bytes.Buffer
	table := tabwriter.NewWriter(&out, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		cells := make([]string, len(row))
		for i, cell := range row {
			if cells[i] = controller.Printable(cell); cell == "" {
				cells[i] = "-"
			}
		}
		fmt.Fprintln(table, strings.Join(cells, "\t"))
	}
	if err := table.Flush(); err != nil {
		return err
	}
	_, err := out.WriteTo(w)
	return err
}
