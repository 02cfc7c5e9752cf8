package doctor

import (
	"regexp"
	"slices"
	"testing"
)

// FuzzCPUList checks that a list of CPUs is the same when it is written out again.
func FuzzCPUList(f *testing.F) {
	for _, text := range []string{"", "0", "0-3,8", "8,0-3,2", "3-1", "1-", "-1", "0--1,x"} {
		f.Add(text)
	}
	beyondTheKernel := regexp.MustCompile(`\d{5}`) // which has at most 8192 CPUs
	f.Fuzz(func(t *testing.T, text string) {
		if len(text) > 64 || beyondTheKernel.MatchString(text) {
			return
		}
		list := parseCPUs(text)
		slices.Sort(list)
		if again := parseCPUs(list.String()); !slices.Equal(again, list) || len(list) > 0 && list[0] < 0 {
			t.Fatalf("%d became %d", []int(list), []int(again))
		}
	})
}
