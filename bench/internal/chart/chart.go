// Package chart draws line and grouped-bar charts as SVG, with gonum/plot.
//
// The result is one svg element on a white ground, which serves both as a file
// and inside a page. It refers to nothing outside itself, and all text is escaped.
package chart

import (
	"bytes"
	"errors"
	"fmt"
	"image/color"
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgsvg"
)

// Chart is some series over the same points.
type Chart struct {
	Title, XLabel, YLabel string
	Labels                []string  // of points evenly spaced along the x axis
	X                     []float64 // for Lines, in place of Labels: ascending points on a logarithmic axis
	Series                []Series  // coloured by their order
	Mark                  *Mark     // for Lines, or nil
	Width, Height         float64   // in points; 0 means 400 by 260
}

// Mark picks out one place, with a ring and an upright line.
type Mark struct {
	Name  string // for the legend
	At    int    // the index of a point
	Value float64
}

// Series is one line, or one bar in each group. The y axis starts at zero.
type Series struct {
	Name      string
	Values    []float64 // one for each label
	Reference bool      // drawn in grey, and dashed: a bound or a baseline
}

var (
	// Okabe and Ito's colours, which people with colour blindness can tell apart.
	palette = []color.RGBA{
		{0x00, 0x72, 0xb2, 0xff}, {0xe6, 0x9f, 0x00, 0xff}, {0x00, 0x9e, 0x73, 0xff}, {0xcc, 0x79, 0xa7, 0xff},
		{0xd5, 0x5e, 0x00, 0xff}, {0x56, 0xb4, 0xe9, 0xff}, {0xf0, 0xe4, 0x42, 0xff}, {0x00, 0x00, 0x00, 0xff},
	}
	glyphs = []draw.GlyphDrawer{draw.CircleGlyph{}, draw.BoxGlyph{}, draw.PyramidGlyph{}, draw.RingGlyph{}, draw.CrossGlyph{}}

	ink, grey, faint = color.Gray{0x33}, color.Gray{0x8c}, color.Gray{0xe6}
	marked           = color.RGBA{0xb3, 0x26, 0x1e, 0xff}
)

func (c Chart) color(i int) color.Color {
	if c.Series[i].Reference {
		return grey
	}
	return palette[i%len(palette)]
}

// Lines draws each series as a line.
func (c Chart) Lines() ([]byte, error) {
	p, err := c.newPlot()
	if err != nil {
		return nil, err
	}
	keys := make([][]plot.Thumbnailer, len(c.Series))
	for i := len(c.Series) - 1; i >= 0; i-- { // the first ends up on top
		line, points, err := plotter.NewLinePoints(c.points(i))
		if err != nil {
			return nil, fmt.Errorf("chart: %w", err)
		}
		line.Color, line.Width = c.color(i), 1.6
		points.GlyphStyle = draw.GlyphStyle{Color: c.color(i), Radius: 2.6, Shape: glyphs[i%len(glyphs)]}
		if c.Series[i].Reference {
			line.Dashes, line.Width = []vg.Length{4, 3}, 1.2
			points.Radius, points.Shape = 1.4, draw.CircleGlyph{}
		}
		p.Add(line, points)
		keys[i] = []plot.Thumbnailer{line, points}
	}
	if c.Mark != nil {
		ring, err := c.addMark(p)
		if err != nil {
			return nil, err
		}
		c.Series, keys = append(slices.Clip(c.Series), Series{Name: c.Mark.Name}), append(keys, []plot.Thumbnailer{ring})
	}
	p.X.Min, p.X.Max = -0.2, float64(len(c.Labels))-0.8
	if n := len(c.X); n > 0 {
		first, last := math.Log10(c.X[0]), math.Log10(c.X[n-1])
		margin := max(0.04*(last-first), 0.02)
		p.X.Min, p.X.Max, p.X.Tick.Marker = first-margin, last+margin, logTicks(c.X)
	}
	return c.render(p, keys)
}

func (c Chart) addMark(p *plot.Plot) (plot.Thumbnailer, error) {
	points := c.points(0)
	if c.Mark.At < 0 || c.Mark.At >= len(points) {
		return nil, fmt.Errorf("chart: Mark must be at one of the %d points, got %d", len(points), c.Mark.At)
	}
	x := points[c.Mark.At].X
	line, lineErr := plotter.NewLine(plotter.XYs{{X: x}, {X: x, Y: p.Y.Max}})
	ring, ringErr := plotter.NewScatter(plotter.XYs{{X: x, Y: c.Mark.Value}})
	if err := errors.Join(lineErr, ringErr); err != nil {
		return nil, fmt.Errorf("chart: %w", err)
	}
	line.Color, line.Width, line.Dashes = marked, 0.9, []vg.Length{2, 2}
	ring.GlyphStyle = draw.GlyphStyle{Color: marked, Radius: 5, Shape: boldRing{}}
	p.Add(line, ring)
	return ring, nil
}

// boldRing is draw.RingGlyph, whose line is too thin to stand out.
type boldRing struct{}

func (boldRing) DrawGlyph(c *draw.Canvas, style draw.GlyphStyle, at vg.Point) {
	c.SetLineStyle(draw.LineStyle{Color: style.Color, Width: 1.6})
	var ring vg.Path
	ring.Move(at.Add(vg.Point{X: style.Radius}))
	ring.Arc(at, style.Radius, 0, 2*math.Pi)
	c.Stroke(ring)
}

// logTicks labels the points, from the last, as far as there is room between them.
func logTicks(points []float64) (ticks plot.ConstantTicks) {
	gap := math.Log10(points[len(points)-1]/points[0]) / 9
	for _, x := range slices.Backward(points) {
		if at := math.Log10(x); len(ticks) == 0 || ticks[len(ticks)-1].Value-at >= gap {
			ticks = append(ticks, plot.Tick{Value: at, Label: Number(x)})
		}
	}
	return ticks
}

// Bars draws a group of bars for each label, with each value above its bar where there is room.
func (c Chart) Bars() ([]byte, error) {
	p, err := c.newPlot()
	if err != nil {
		return nil, err
	}
	const axisWidth = 60
	width, _ := c.size()
	bar := min(44, 0.76*max(width-axisWidth, 1)/vg.Length(len(c.Labels)*len(c.Series)))
	keys := make([][]plot.Thumbnailer, len(c.Series))
	for i, s := range c.Series {
		bars, err := plotter.NewBarChart(plotter.Values(s.Values), bar*0.92)
		if err != nil {
			return nil, fmt.Errorf("chart: %w", err)
		}
		bars.Color, bars.LineStyle.Width = c.color(i), 0
		bars.Offset = bar * (vg.Length(i) - vg.Length(len(c.Series)-1)/2)
		p.Add(bars)
		keys[i] = []plot.Thumbnailer{bars}
		if bar < 17 {
			continue
		}
		values := make([]string, len(s.Values))
		for j, v := range s.Values {
			values[j] = Number(v)
		}
		labels, err := plotter.NewLabels(plotter.XYLabels{XYs: c.points(i), Labels: values})
		if err != nil {
			return nil, fmt.Errorf("chart: %w", err)
		}
		labels.Offset = vg.Point{X: bars.Offset, Y: 2}
		for j := range labels.TextStyle {
			labels.TextStyle[j] = style(8)
			labels.TextStyle[j].XAlign = text.XCenter
		}
		p.Add(labels)
	}
	p.X.Min, p.X.Max = -0.5, float64(len(c.Labels))-0.5
	return c.render(p, keys)
}

func (c Chart) points(series int) plotter.XYs {
	points := make(plotter.XYs, len(c.Series[series].Values))
	for i, v := range c.Series[series].Values {
		points[i] = (plotter.XY{X: float64(i), Y: v})
		if c.X != nil {
			points[i].X = math.Log10(c.X[i])
		}
	}
	return points
}

func (c Chart) size() (width, height vg.Length) {
	if c.Width <= 0 || c.Height <= 0 {
		return 400, 260
	}
	return vg.Length(c.Width), vg.Length(c.Height)
}

func style(size vg.Length) text.Style {
	return text.Style{
		Color:   ink,
		Font:    font.Font{Typeface: "Liberation", Variant: "Sans", Size: size},
		Handler: plot.DefaultTextHandler,
	}
}

func (c Chart) newPlot() (*plot.Plot, error) {
	points := max(len(c.Labels), len(c.X))
	if points == 0 || len(c.Series) == 0 {
		return nil, errors.New("chart: Labels and Series must not be empty")
	}
	top := 0.0
	for _, s := range c.Series {
		if len(s.Values) != points {
			return nil, fmt.Errorf("chart: series %q must have %d values, got %d", s.Name, points, len(s.Values))
		}
		for _, v := range s.Values {
			if !(v >= 0) || math.IsInf(v, 0) {
				return nil, fmt.Errorf("chart: series %q must be finite and not negative, got %v", s.Name, v)
			}
			top = max(top, v)
		}
	}
	p := plot.New()
	p.X.Label.Text, p.Y.Label.Text = Printable(c.XLabel), Printable(c.YLabel)
	for _, axis := range []*plot.Axis{&p.X, &p.Y} {
		axis.Label.TextStyle.Font, axis.Label.TextStyle.Color = style(9.5).Font, ink
		axis.Tick.Label.Font, axis.Tick.Label.Color = style(9).Font, ink
		axis.Label.Padding, axis.Padding = 5, 0
		axis.Color, axis.Tick.Color = color.Transparent, color.Transparent
	}
	p.X.Color = grey

	var xTicks plot.ConstantTicks
	for i, label := range c.Labels {
		xTicks = append(xTicks, plot.Tick{Value: float64(i), Label: Printable(label)})
	}
	ticks := yTicks(top)
	p.X.Tick.Marker, p.Y.Tick.Marker = xTicks, ticks
	p.Y.Min, p.Y.Max = 0, ticks[len(ticks)-1].Value
	p.Add(&plotter.Grid{Horizontal: draw.LineStyle{Color: faint, Width: 0.7}})
	return p, nil
}

// yTicks returns round steps from zero to top or just past it. gonum's own stop
// short of the data, which leaves the best results above the last grid line.
func yTicks(top float64) (ticks plot.ConstantTicks) {
	if top < 1e-9 {
		top = 1
	}
	step := math.Pow(10, math.Floor(math.Log10(top/5)))
	for _, factor := range []float64{1, 2, 5, 10} {
		if top/(step*factor) <= 6 {
			step *= factor
			break
		}
	}
	for i := range int(math.Ceil(top/step)) + 1 {
		ticks = append(ticks, plot.Tick{Value: float64(i) * step, Label: Number(float64(i) * step)})
	}
	return ticks
}

// render puts the title and the legend above the plot, where gonum's own legend
// would cover the data.
func (c Chart) render(p *plot.Plot, keys [][]plot.Thumbnailer) ([]byte, error) {
	const margin, lineHeight, keyWidth = 8, 15, 16
	width, height := c.size()
	svg := vgsvg.New(width, height)
	canvas := draw.New(svg)
	canvas.SetColor(color.White)
	canvas.Fill(canvas.Path())

	at := vg.Point{X: margin, Y: height - margin}
	if c.Title != "" {
		at.Y -= lineHeight
		canvas.FillText(style(12), vg.Point{X: at.X, Y: at.Y + 2}, Printable(c.Title))
	}
	for i, s := range c.Series {
		if s.Name == "" {
			continue
		}
		name, label := Printable(s.Name), style(9)
		need := keyWidth + 4 + label.Width(name)
		if i == 0 || at.X+need > width-margin {
			at = vg.Point{X: margin, Y: at.Y - lineHeight}
		}
		box := vg.Rectangle{Min: at.Add(vg.Point{Y: 2}), Max: at.Add(vg.Point{X: keyWidth, Y: 9})}
		for _, key := range keys[i] {
			key.Thumbnail(&draw.Canvas{Canvas: svg, Rectangle: box})
		}
		canvas.FillText(label, at.Add(vg.Point{X: keyWidth + 4}), name)
		at.X += need + 12
	}
	p.Draw(draw.Crop(canvas, margin, -margin, margin, max(at.Y, height/2)-height-margin))

	var out bytes.Buffer
	if _, err := svg.WriteTo(&out); err != nil {
		return nil, fmt.Errorf("chart: %w", err)
	}
	// Drop the XML prolog, and name the fonts that have Liberation's widths.
	element := out.Bytes()[bytes.Index(out.Bytes(), []byte("<svg")):]
	return bytes.ReplaceAll(element, []byte(`"font-family:Liberation Sans;`),
		[]byte(`"font-family:Liberation Sans,Arial,Helvetica,sans-serif;`)), nil
}

// Number formats v to three digits, with k, M, G or T for large values.
func Number(v float64) string {
	v, _ = strconv.ParseFloat(strconv.FormatFloat(v, 'g', 3, 64), 64) // round first: 999.6 is 1k
	suffix := ""
	for _, next := range []string{"k", "M", "G", "T"} {
		if v >= 1000 {
			v, suffix = v/1000, next
		}
	}
	return strconv.FormatFloat(v, 'g', 6, 64) + suffix
}

// Printable replaces what XML forbids and a terminal would obey.
func Printable(s string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsGraphic(r) {
			return r
		}
		return unicode.ReplacementChar
	}, s)
}
