package bench

import (
	"fmt"
	"io"
	"strings"
	"unicode/utf8"

	"github.com/cortado-cache/cortado/bench/internal/chart"
)

// WriteTable writes the report as plain text.
func (r *Report) WriteTable(w io.Writer) error {
	sections, err := r.sections()
	if err != nil {
		return err
	}
	var out strings.Builder
	for _, s := range sections {
		fmt.Fprintf(&out, "%s\n", strings.ToUpper(s.Title))
		wrap(&out, "", s.Text)
		for _, p := range s.Panels {
			out.WriteString("\n")
			p.write(&out)
		}
		out.WriteString("\n")
	}
	wrap(&out, "", r.Machine)
	if _, err := io.WriteString(w, out.String()); err != nil {
		return fmt.Errorf("bench: %w", err)
	}
	return nil
}

func (p panel) write(out *strings.Builder) {
	wrap(out, "", p.Title)
	wrap(out, "", p.Text)
	wrap(out, "", p.Lead)
	if p.Code != "" {
		out.WriteString("\n")
		for _, line := range p.CodeLines() {
			fmt.Fprintf(out, "  %s\n", line)
		}
		out.WriteString("\n")
	}
	for _, warning := range p.Warnings {
		wrap(out, "! ", "Warning: "+warning)
	}
	for _, point := range p.Points {
		wrap(out, "- ", point)
	}
	if p.Head != nil {
		p.writeRows(out)
	}
}

// CodeLines returns the code as printable lines.
func (p panel) CodeLines() []string {
	lines := strings.Split(strings.ReplaceAll(p.Code, "\t", "    "), "\n")
	for i, line := range lines {
		lines[i] = chart.Printable(line)
	}
	return lines
}

// writeRows aligns the first column left and the figures right, which text/tabwriter cannot mix.
func (p panel) writeRows(out *strings.Builder) {
	rows := [][]string{p.Head}
	for _, cells := range p.Rows {
		var row []string
		for _, c := range cells {
			row = append(row, c.Text)
		}
		rows = append(rows, row)
	}
	widths := make([]int, len(p.Head))
	for _, row := range rows {
		for i, text := range row {
			widths[i] = max(widths[i], utf8.RuneCountInString(text))
		}
	}
	widths[0] = -widths[0]
	for n, row := range rows {
		for i, text := range row {
			fmt.Fprintf(out, "  %*s", widths[i], chart.Printable(text))
		}
		if n > 0 && p.Rows[n-1][0].Chosen {
			out.WriteString("  <- chosen")
		}
		out.WriteString("\n")
	}
}

// wrap writes text in lines that fit a terminal, indented under mark.
func wrap(out *strings.Builder, mark, text string) {
	width, column := 80-len(mark), 0
	out.WriteString(mark)
	for word := range strings.FieldsSeq(chart.Printable(text)) {
		n := utf8.RuneCountInString(word)
		if column > 0 && column+1+n > width {
			out.WriteString("\n" + strings.Repeat(" ", len(mark)))
			column = 0
		} else if column > 0 {
			out.WriteString(" ")
			column++
		}
		out.WriteString(word)
		column += n
	}
	if column > 0 {
		out.WriteString("\n")
	}
}
