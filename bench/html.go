package bench

import (
	"bytes"
	_ "embed"
	"fmt"
	"html/template"
	"io"
	"strings"

	"github.com/cortado-cache/cortado/bench/internal/chart"
)

//go:embed report.html
var pageSource string

// WriteHTML writes the report as one page with charts. The page has no script and
// loads nothing from anywhere.
func (r *Report) WriteHTML(w io.Writer) error {
	sections, err := r.sections()
	if err != nil {
		return err
	}
	page := template.Must(template.New("report").Funcs(template.FuncMap{
		"charts": panel.charts,
		"text":   chart.Printable,
	}).Parse(pageSource))

	var out bytes.Buffer // so that a failure writes nothing
	err = page.Execute(&out, struct {
		Machine  string
		Sections []section
	}{r.Machine, sections})
	if err == nil {
		_, err = out.WriteTo(w)
	}
	if err != nil {
		return fmt.Errorf("bench: %w", err)
	}
	return nil
}

func (p panel) charts() ([]template.HTML, error) {
	var all []template.HTML
	for _, draw := range p.draw {
		svg, err := draw()
		if err != nil {
			return nil, err
		}
		all = append(all, template.HTML(svg)) // package chart escapes its text
	}
	return all, nil
}

// Wide reports whether the table's rows are too long for a phone.
func (p panel) Wide() bool {
	const most = 46 // characters
	total := 0
	for i, head := range p.Head {
		width := 0
		for word := range strings.FieldsSeq(head) {
			width = max(width, len(word))
		}
		for _, row := range p.Rows {
			width = max(width, len(row[i].Text))
		}
		total += width + 1
	}
	return total > most
}
