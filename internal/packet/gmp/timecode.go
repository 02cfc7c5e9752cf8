package gmp

import (
	"math/bits"
	"time"
)

// A timeCode is the format of a field that holds a duration. Before V3 it is a
// count of units. In V3 a code with its top bit set is a floating-point number
// instead, with three bits of exponent (RFC 3376 4.1.1, RFC 3810 5.1.3).
type timeCode struct {
	unit         time.Duration
	mantissaBits int
}

// qqic is the Querier's Query Interval Code (RFC 3376 4.1.7, RFC 3810 5.1.9).
var qqic = timeCode{unit: time.Second, mantissaBits: 4}

const (
	exponentBits = 3
	exponentBias = 3
	maxExponent  = 1<<exponentBits - 1
)

func (c timeCode) floatFlag() uint16 { return 1 << (c.mantissaBits + exponentBits) }
func (c timeCode) maxCode() uint16   { return c.floatFlag() | (c.floatFlag() - 1) }

func (c timeCode) decodeLinear(code uint16) time.Duration { return time.Duration(code) * c.unit }

func (c timeCode) encodeLinear(d time.Duration) uint16 {
	return uint16(min(max(d/c.unit, 0), time.Duration(c.maxCode())))
}

func (c timeCode) decode(code uint16) time.Duration {
	if code < c.floatFlag() {
		return c.decodeLinear(code)
	}
	hiddenBit := uint16(1) << c.mantissaBits
	mantissa := hiddenBit | code&(hiddenBit-1)
	exponent := code >> c.mantissaBits & maxExponent
	return c.decodeLinear(mantissa) << (exponent + exponentBias)
}

// floor returns the code of the longest duration that does not exceed d.
func (c timeCode) floor(d time.Duration) uint16 {
	if d < c.decode(c.floatFlag()) {
		return c.encodeLinear(d)
	}
	units := uint64(min(d, c.decode(c.maxCode())) / c.unit)
	shift := bits.Len64(units) - 1 - c.mantissaBits
	mantissa := uint16(units>>shift) &^ (1 << c.mantissaBits)
	return c.floatFlag() | uint16(shift-exponentBias)<<c.mantissaBits | mantissa
}

// ceiling returns the code of the shortest duration that reaches d, or the
// largest code if none does.
func (c timeCode) ceiling(d time.Duration) uint16 {
	code := c.floor(d)
	if c.decode(code) < d && code < c.maxCode() {
		code++
	}
	return code
}
