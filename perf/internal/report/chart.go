package report

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"time"

	"ramify/perf/internal/result"
	"ramify/perf/internal/unit"
)

// A chart is shapes and words at their places. The template makes it SVG, and
// so escapes the words like any others.
type chart struct {
	Title, Unit   string
	Width, Height float64
	Legend        []string
	Rules         []rule
	Boxes         []box
	Dots          []word
	Words         []word
	Curve         string // its points
}

type rule struct {
	Class          string
	X1, Y1, X2, Y2 float64
}

type box struct {
	Class, Text string
	X, Y, W, H  float64
}

type word struct {
	Class, Text string
	X, Y        float64
}

// An axis maps values to the fraction of its length.
type axis struct {
	ticks []float64
	log   bool
}

// linearAxis runs from zero in round steps.
func linearAxis(most float64) (a axis) {
	if !(most > 1e-9 && most < 1e18) {
		most = 1
	}
	const steps = 4
	decade := math.Pow(10, math.Floor(math.Log10(most/steps)))
	round := []float64{1, 2, 5, 10, 20}
	step := decade * round[slices.IndexFunc(round, func(r float64) bool { return r*decade*(steps+1) >= most })]
	for n := range int(math.Ceil(most/step)) + 1 {
		a.ticks = append(a.ticks, float64(n)*step)
	}
	return a
}

// logAxis runs over whole decades.
func logAxis(least, most float64) axis {
	a := axis{log: true}
	for power := math.Floor(math.Log10(min(max(least, 1e-3), 1e9))); len(a.ticks) < 2 || a.ticks[len(a.ticks)-1] < min(most, 1e12); power++ {
		a.ticks = append(a.ticks, math.Pow(10, power))
	}
	return a
}

func (a axis) at(value float64) float64 {
	low, high := a.ticks[0], a.ticks[len(a.ticks)-1]
	if value = min(max(value, low), high); a.log {
		return math.Log(value/low) / math.Log(high/low)
	}
	return value / high
}

// text writes a value. Those of a logarithmic axis are microseconds.
func (a axis) text(value float64, digits int) string {
	suffix := ""
	for _, name := range []string{" µs", " ms", " s"} {
		if suffix = when(a.log, name); !a.log || value < 999.5 || name == " s" {
			break
		}
		value /= 1000
	}
	if digits == 0 {
		return strconv.FormatFloat(value, 'f', -1, 32) + suffix
	}
	return unit.Digits(value) + suffix
}

// A barChart compares figures that each have a spread.
type barChart struct {
	Title, Unit string
	Bars        []bar
}

type bar struct {
	Label, Text      string
	Value, Low, High float64
	Ours             bool
}

func (b barChart) draw() chart {
	const width, left, right, row, foot = 340, 4, 42, 40, 20
	c := chart{Title: b.Title, Unit: b.Unit, Width: width, Height: float64(len(b.Bars))*row + foot}
	most := 0.0
	for _, bar := range b.Bars {
		most = max(most, bar.High)
	}
	a := linearAxis(most)
	x := func(value float64) float64 { return left + a.at(value)*(width-left-right) }
	for _, tick := range a.ticks {
		c.Rules = append(c.Rules, rule{"grid", x(tick), c.Height - foot, x(tick), c.Height - foot + 4})
		c.Words = append(c.Words, word{"tick middle", a.text(tick, 0), x(tick), c.Height - 3})
	}
	c.Rules = append(c.Rules, rule{"grid", left, c.Height - foot, width - right, c.Height - foot})
	for i, bar := range b.Bars {
		y, ours := float64(i)*row+24, when(bar.Ours, " ours")
		c.Boxes = append(c.Boxes, box{"bar" + ours, bar.Label + ": " + bar.Text, left, y - 8, x(bar.Value) - left, 16})
		c.Rules = append(c.Rules, rule{"whisker", x(bar.Low), y, x(bar.High), y},
			rule{"whisker", x(bar.Low), y - 4, x(bar.Low), y + 4}, rule{"whisker", x(bar.High), y - 4, x(bar.High), y + 4})
		c.Words = append(c.Words, word{"label" + ours, bar.Label, left, y - 12}, word{"value" + ours, bar.Text, x(bar.High) + 6, y + 4})
	}
	return c
}

// A lineChart has series over evenly spaced labels. A value of zero is a gap.
type lineChart struct {
	Title, Unit string
	Labels      []string
	Series      []series
	Log         bool // of microseconds
}

type series struct {
	Name   string
	Values []float64
}

// add appends a label, with a value for each series.
func (l *lineChart) add(label string, values ...float64) {
	l.Labels = append(l.Labels, label)
	for i, v := range values {
		l.Series[i].Values = append(l.Series[i].Values, v)
	}
}

func (l lineChart) axis() axis {
	least, most := math.Inf(1), 0.0
	for _, s := range l.Series {
		for _, v := range s.Values {
			if v > 0 {
				least, most = min(least, v), max(most, v)
			}
		}
	}
	if l.Log {
		return logAxis(min(least, most), most)
	}
	return linearAxis(most)
}

func (l lineChart) draw() chart {
	const width, height, left, top, foot = 500, 230, 52, 10, 24
	c, a := chart{Title: l.Title, Unit: l.Unit, Width: width, Height: height}, l.axis()
	x := func(i int) float64 { return left + (float64(i)+0.5)*(width-left)/float64(len(l.Labels)) }
	y := func(value float64) float64 { return height - foot - a.at(value)*(height-foot-top) }
	for _, tick := range a.ticks {
		c.Rules = append(c.Rules, rule{"grid", left, y(tick), width, y(tick)})
		c.Words = append(c.Words, word{"tick end", a.text(tick, 0), left - 6, y(tick) + 4})
	}
	const mostLabels = 8
	for i, label := range l.Labels {
		if i%((len(l.Labels)+mostLabels-1)/mostLabels) == 0 {
			c.Words = append(c.Words, word{"tick middle", label, x(i), height - 6})
		}
	}
	for _, s := range l.Series {
		if !slices.ContainsFunc(s.Values, func(v float64) bool { return v > 0 }) {
			continue
		}
		class := "s" + strconv.Itoa(len(c.Legend))
		c.Legend = append(c.Legend, s.Name)
		for i, v := range s.Values {
			if v > 0 {
				c.Dots = append(c.Dots, word{class, s.Name + ", " + l.Labels[i] + ": " + a.text(v, 3), x(i), y(v)})
			}
			if v > 0 && i > 0 && s.Values[i-1] > 0 {
				c.Rules = append(c.Rules, rule{"series " + class, x(i - 1), y(s.Values[i-1]), x(i), y(v)})
			}
		}
	}
	return c
}

// rateChart draws a rate over the seconds since some time.
func rateChart(title string, s *result.Series, since time.Time) chart {
	const width, height, left, right, top, foot = 340, 130, 44, 10, 8, 20
	c := chart{Title: title, Unit: "packets a second, by second", Width: width, Height: height}
	offset := s.Start.Sub(since).Seconds()
	rates, times := linearAxis(slices.Max(s.PPS)), linearAxis(offset+float64(len(s.PPS))*s.Step)
	x := func(seconds float64) float64 { return left + times.at(seconds)*(width-left-right) }
	y := func(pps float64) float64 { return height - foot - rates.at(pps)*(height-foot-top) }
	for _, tick := range rates.ticks {
		c.Rules = append(c.Rules, rule{"grid", left, y(tick), width - right, y(tick)})
		c.Words = append(c.Words, word{"tick end", unit.SI(tick, ""), left - 6, y(tick) + 4})
	}
	for _, tick := range times.ticks {
		c.Words = append(c.Words, word{"tick middle", times.text(tick, 0), x(tick), height - 4})
	}
	var points []byte
	for i, pps := range s.PPS {
		if at := offset + (float64(i)+0.5)*s.Step; at >= 0 {
			points = fmt.Appendf(points, "%.1f,%.1f ", x(at), y(pps))
		}
	}
	c.Curve = string(points)
	return c
}
