package packet

import (
	"fmt"
	"strconv"
	"strings"

	"ramify/internal/packet/inet"
)

// MaxSize is the largest jumbo frame in common use.
const MaxSize = 9216

// MinSize returns the smallest frame with room for a stamp: 64 in IPv4, 84 in IPv6.
func MinSize(f inet.Family) int { return EtherLen + f.HeaderLen() + udpLen + StampLen + FCSLen }

// Sizes is a cycle of frame sizes. As in RFC 2544, a size counts the frame check sequence.
type Sizes []int

// ParseSizes reads "min", "imix", a sweep LOW-HIGH, or a list of SIZE or SIZE:WEIGHT.
func ParseSizes(text string, f inet.Family) (Sizes, error) {
	var shares []share
	const heaviest = 1000
	names := strings.NewReplacer("imix", fmt.Sprint(MinSize(f), ":7,594:4,1518:1"), "min", fmt.Sprint(MinSize(f)), " ", "")
	for item := range strings.SplitSeq(names.Replace(strings.ToLower(text)), ",") {
		span, weightText, weighted := strings.Cut(item, ":")
		lowText, highText, sweep := strings.Cut(span, "-")
		low, high, weight := number(lowText), number(highText), number(weightText)
		if !sweep {
			high = low
		}
		if !weighted {
			weight = 1
		}
		if low < 1 || high < low || weight < 1 || weight > heaviest || sweep && weighted {
			return nil, fmt.Errorf("%q is not a size; write 64, 64-1518, 64:7,594:4,1518:1 or imix", text)
		}
		if low < MinSize(f) || high > MaxSize {
			return nil, fmt.Errorf("%s is out of range; an %v test frame has %d to %d bytes", span, f, MinSize(f), MaxSize)
		}
		for size := low; size <= high; size++ {
			shares = append(shares, share{size, weight})
		}
	}
	return interleave(shares), nil
}

// number returns zero for what is not one.
func number(text string) int {
	n, err := strconv.Atoi(text)
	if err != nil { // on overflow n is the largest int, and the rest is unread
		return 0
	}
	return n
}

type share struct{ size, weight int }

// interleave spreads each size evenly over the cycle.
func interleave(shares []share) (cycle Sizes) {
	total := 0
	for _, s := range shares {
		total += s.weight
	}
	credit := make([]int, len(shares))
	for range total {
		best := 0
		for i, s := range shares {
			credit[i] += s.weight
			if credit[i] > credit[best] {
				best = i
			}
		}
		credit[best] -= total
		cycle = append(cycle, shares[best].size)
	}
	return cycle
}

// Mean returns the mean size.
func (s Sizes) Mean() float64 {
	sum := 0
	for _, size := range s {
		sum += size
	}
	return float64(sum) / float64(len(s))
}
