package gmp

import (
	"math"
	"testing"
	"time"

	"ramify/internal/packet/inet"
)

var igmpResponse, mldResponse = dialects[inet.IPv4].maxResponse, dialects[inet.IPv6].maxResponse

func TestTimeCodeBoundaries(t *testing.T) {
	for _, c := range []struct {
		format timeCode
		code   uint16
		units  time.Duration
	}{
		{igmpResponse, 0x7f, 127}, {igmpResponse, 0x80, 128}, {igmpResponse, 0x81, 136},
		{igmpResponse, 0x8f, 248}, {igmpResponse, 0x90, 256}, {igmpResponse, 0xff, 31744},
		{mldResponse, 0x7fff, 32767}, {mldResponse, 0x8000, 32768}, {mldResponse, 0x8001, 32776},
		{mldResponse, 0x8fff, 65528}, {mldResponse, 0x9000, 65536}, {mldResponse, 0xffff, 8387584},
		{qqic, 0, 0}, {qqic, 0x80, 128}, {qqic, 0xff, 31744},
	} {
		if got, want := c.format.decode(c.code), c.units*c.format.unit; got != want {
			t.Errorf("%+v: code %#x is %v, want %v", c.format, c.code, got, want)
		}
	}
}

func TestTimeCodeRounding(t *testing.T) {
	for _, c := range []timeCode{igmpResponse, mldResponse, qqic} {
		for below := range c.maxCode() {
			code := below + 1
			d := c.decode(code)
			if c.floor(d) != code || c.ceiling(d) != code || c.floor(d-1) != below || c.ceiling(d-1) != code {
				t.Fatalf("%+v rounds wrongly around code %#x", c, code)
			}
		}
		if c.floor(-time.Hour) != 0 || c.floor(math.MaxInt64) != c.maxCode() || c.ceiling(math.MaxInt64) != c.maxCode() {
			t.Errorf("%+v does not saturate", c)
		}
	}
}
