package report

import (
	"encoding/csv"
	"fmt"
	"io"
	"strconv"
	"strings"
	"time"

	"ramify/perf/internal/result"
	"ramify/perf/internal/unit"
)

const csvHead = "stream,receiver,source,group,run,ssrc,first,last,due,packets,bytes,lost,duplicates,reordered,late,missed," +
	"latency_min_us,latency_mean_us,latency_max_us,jitter_us,max_jitter_us,longest_gap_us,longest_gap_at,stopped_us,join_delay_us,leave_delay_us,unfinished_leave_us"

// TrafficCSV writes a row for each flow. A figure that was not measured is empty.
func TrafficCSV(w io.Writer, t *result.Traffic) error {
	out := csv.NewWriter(w)
	_ = out.Write(strings.Split(csvHead, ",")) // Error has every failure
	count := func(n uint64) string { return strconv.FormatUint(n, 10) }
	micros := func(m unit.Micros) string { return strconv.FormatFloat(float64(m), 'f', 3, 64) }
	at := func(t time.Time) string { return when(!t.IsZero(), t.Format(time.RFC3339Nano)) }
	for _, f := range t.Flows {
		ssrc, timed := "", f.Latency.Samples > 0
		if f.SSRC != nil {
			ssrc = fmt.Sprint(*f.SSRC)
		}
		_ = out.Write([]string{
			inert(f.Stream), inert(f.Receiver), f.Source.String(), f.Group.String(), fmt.Sprint(f.Run), ssrc, at(f.First), at(f.Last),
			count(f.Due), count(f.Packets), count(f.Bytes), fmt.Sprint(f.Lost), count(f.Duplicates), count(f.Reordered), count(f.Late), count(f.Missed),
			when(timed, micros(f.Latency.Min)), when(timed, micros(f.Latency.Mean)), when(timed, micros(f.Latency.Max)),
			micros(f.Jitter), micros(f.MaxJitter), micros(f.LongestGap), at(f.GapBegan), when(f.Stopped > 0, micros(f.Stopped)),
			when(f.JoinDelay.Samples > 0, micros(f.JoinDelay.Max)), when(f.LeaveDelay.Samples > 0, micros(f.LeaveDelay.Max)), when(f.Lingered > 0, micros(f.Lingered)),
		})
	}
	out.Flush()
	return out.Error()
}

// inert keeps a spreadsheet from taking a name for a formula.
func inert(name string) string {
	name = printable(name)
	return when(strings.IndexAny(strings.TrimSpace(name), "=+-@") == 0, "'") + name
}
