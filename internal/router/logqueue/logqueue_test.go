package logqueue

import (
	"bufio"
	"fmt"
	"io"
	"strings"
	"testing"
	"testing/synctest"
)

func TestAStalledReaderGetsWholeLinesAndTheCountOfTheRest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const lines = 3000
		r, w := io.Pipe()
		q, filler := New(), strings.Repeat("x", 1000)
		q.Start(w, func(lost uint64) { _, _ = fmt.Fprintln(q, "lost", lost) })
		for n := range lines {
			_, _ = fmt.Fprintln(q, n, filler)
		}
		read, scanner := 0, bufio.NewScanner(r)
		for scanner.Scan() && strings.HasSuffix(scanner.Text(), " "+filler) {
			read++
		}
		if read == lines || q.Lost() != uint64(lines-read) || scanner.Text() != fmt.Sprint("lost ", lines-read) {
			t.Errorf("%d lines came, %d count as lost, and the last is %.20q", read, q.Lost(), scanner.Text())
		}

		_, _ = fmt.Fprintln(q, "nobody reads this")
		q.Stop() // which would deadlock the test if it waited for ever
		_ = r.Close()
	})
}
