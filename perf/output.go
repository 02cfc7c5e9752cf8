package perf

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"

	"ramify/perf/internal/report"
	"ramify/perf/internal/result"
)

// checkWritable finds out before a long run what would lose its result.
func checkWritable(output string) error {
	if err := unix.Access(filepath.Dir(output)+"/", unix.W_OK); err != nil && output != "" {
		return fmt.Errorf("--output: cannot write to %s: %w", filepath.Dir(output), err)
	}
	return nil
}

// replaceFile leaves the old contents unless all of the new are written.
func replaceFile(path string, data []byte) error {
	temporary := fmt.Sprintf("%s.%d~", path, os.Getpid())
	defer os.Remove(temporary)
	if err := os.WriteFile(temporary, data, 0o644); err != nil {
		return err
	}
	return os.Rename(temporary, path)
}

// saveTraffic writes the three files of a result, unless output is empty.
func saveTraffic(t *result.Traffic, output, command string, notes io.Writer) error {
	if output == "" {
		return nil
	}
	var data, rows, page bytes.Buffer
	err := errors.Join(json.NewEncoder(&data).Encode(t), report.TrafficCSV(&rows, t), report.TrafficHTML(&page, t, command))
	if err == nil {
		err = errors.Join(replaceFile(output+".json", data.Bytes()), replaceFile(output+".csv", rows.Bytes()), replaceFile(output+".html", page.Bytes()))
	}
	if err == nil {
		fmt.Fprintf(notes, "Wrote %s.json, .csv and .html.\n", output)
	}
	return err
}

// failed is the error of a test that has some failures.
func failed(failures []string) error {
	const most = 3
	if len(failures) > most {
		failures = append(failures[:most:most], fmt.Sprintf("and %d more", len(failures)-most))
	}
	if len(failures) == 0 {
		return nil
	}
	return errors.New("the test failed: " + strings.Join(failures, "; "))
}
