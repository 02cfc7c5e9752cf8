package dataplane

import (
	"bytes"
	"runtime"
	"testing"
)

func TestARecordRingKeepsRecordsWholeAndInOrder(t *testing.T) {
	const records = 20_000
	record := func(n int) []byte { return bytes.Repeat([]byte{byte(n)}, 1+n*7%101) }
	l := newRecordRing(512)
	l.head = ^uint32(0) &^ 0xfff // the cursors wrap too
	l.produced.Store(l.head)
	l.consumed.Store(l.head)
	go func() {
		for n := range records {
			for !l.fits(len(record(n))) {
				runtime.Gosched()
			}
			copy(l.next(len(record(n))), record(n))
			l.publish()
		}
	}()
	for n := range records {
		got := l.peek()
		for ; got == nil; got = l.peek() {
			runtime.Gosched()
		}
		if !bytes.Equal(got, record(n)) {
			t.Errorf("record %d is %x", n, got)
		}
		l.release(got)
	}
}
