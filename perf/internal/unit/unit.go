// Package unit reads and writes the quantities of traffic: rates, counts and times.
package unit

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
	"unicode"
)

// Gap is the preamble and the pause that Ethernet spends on each frame, in bytes.
const Gap = 20

// ParseCount reads a whole number, which may end in k, M or G.
func ParseCount(text string) (uint64, error) {
	n, ok := scaled(text)
	if whole := math.Round(n); ok && whole >= 1 && math.Abs(n-whole) < 1e-6 {
		return uint64(whole), nil
	}
	return 0, fmt.Errorf("%q is not a count; write a whole number above zero, such as 500, 10k or 1.5M", text)
}

// ParseRate reads a rate and returns it in packets a second, or 0 for "max". A
// rate in bits is that of the line, for frames of a mean size.
func ParseRate(text string, meanSize float64) (float64, error) {
	if strings.EqualFold(text, "max") {
		return 0, nil
	}
	number, inBits := strings.CutSuffix(text, "bps")
	if !inBits {
		number = strings.TrimSuffix(text, "pps")
	}
	rate, ok := scaled(number)
	if inBits {
		rate /= 8 * (meanSize + Gap)
	}
	const slowest = 1e-3
	if !ok || rate < slowest {
		return 0, fmt.Errorf("%q is not a rate; write packets a second (500, 1.5Mpps), bits a second (1Gbps) or max", text)
	}
	return rate, nil
}

// ParseRateOn is ParseRate that also reads a percentage of a line with some bits a second.
func ParseRateOn(text string, meanSize, line float64) (float64, error) {
	if !strings.HasSuffix(text, "%") {
		return ParseRate(text, meanSize)
	}
	share, err := ParsePercent(text)
	switch {
	case err != nil || share == 0:
		return 0, fmt.Errorf("%q is not a share of the line; write above 0%% and up to 100%%", text)
	case line == 0:
		return 0, fmt.Errorf("%q is a share of a line whose speed is not known; give bits a second", text)
	}
	return ParseRate(fmt.Sprint(math.Round(share*line), "bps"), meanSize)
}

// ParsePercent reads 0% to 100% as a fraction.
func ParsePercent(text string) (float64, error) {
	number, marked := strings.CutSuffix(text, "%")
	if n, err := strconv.ParseFloat(number, 64); err == nil && marked && n >= 0 && n <= 100 {
		return n / 100, nil
	}
	return 0, fmt.Errorf("%q is not a percentage from 0%% to 100%%", text)
}

// ParseTime reads a time that is not negative, or a number of seconds.
func ParseTime(text string) (time.Duration, error) {
	d, err := time.ParseDuration(text)
	if err != nil && !strings.ContainsFunc(text, unicode.IsLetter) {
		d, err = time.ParseDuration(text + "s")
	}
	if err != nil || d < 0 {
		return 0, fmt.Errorf("%q is not a time; write one like 250ms or 10s", text)
	}
	return d, nil
}

func scaled(text string) (n float64, ok bool) {
	scale := 1.0
	for suffix, s := range map[string]float64{"k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9} {
		if strings.HasSuffix(text, suffix) {
			scale = s
		}
	}
	if scale > 1 {
		text = text[:len(text)-1]
	}
	n, err := strconv.ParseFloat(text, 64)
	const most = 1e15
	return n * scale, err == nil && n > 0 && n*scale <= most
}

// SI writes a quantity to three digits, with a prefix: "1.49 Mpps".
func SI(n float64, unit string) string {
	prefixes := []string{"", "k", "M", "G", "T"}
	for ; n >= 999.5 && len(prefixes) > 1; n /= 1000 {
		prefixes = prefixes[1:]
	}
	return strings.TrimSpace(Digits(n) + " " + prefixes[0] + unit)
}

// Digits writes a number to three significant digits, or all before the point.
func Digits(n float64) string {
	decimals := 0
	switch size := math.Abs(n); {
	case size == 0:
	case size < 9.995:
		decimals = 2
	case size < 99.95:
		decimals = 1
	}
	return strconv.FormatFloat(n, 'f', decimals, 64)
}

// Count writes a whole number with commas.
func Count[T int | int64 | uint64](n T) string {
	text := fmt.Sprint(n)
	for at := len(text) - 3; at > 0 && text[at-1] != '-'; at -= 3 {
		text = text[:at] + "," + text[at:]
	}
	return text
}

// Plural writes a count of some noun.
func Plural[T int | uint64](n T, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return Count(n) + " " + noun + "s"
}

// Micros is a time in microseconds, which is how the JSON outputs give them.
type Micros float64

// MicrosOf converts a duration.
func MicrosOf(d time.Duration) Micros { return Micros(d) / Micros(time.Microsecond) }

// Duration converts the time.
func (m Micros) Duration() time.Duration { return time.Duration(m * Micros(time.Microsecond)) }

// String writes the time to three digits, in the unit that suits it.
func (m Micros) String() string {
	switch {
	case m < 999.5:
		return Digits(float64(m)) + " µs"
	case m < 999.5e3:
		return Digits(float64(m)/1e3) + " ms"
	}
	return Digits(float64(m)/1e6) + " s"
}

// PerSecond divides an amount by a time, and is zero if no time has passed.
func PerSecond(amount uint64, d time.Duration) float64 {
	if d <= 0 {
		return 0
	}
	return float64(amount) / d.Seconds()
}

// LineRate returns the bits a second that some frames take on Ethernet.
func LineRate(packets, bytes uint64, d time.Duration) float64 {
	return PerSecond(8*(bytes+Gap*packets), d)
}
