package guest

import (
	"encoding/json"
	"testing"

	"ramify/internal/lab"
	"ramify/internal/test/labtest"
)

// Await is labtest.Await with a guest's Patience.
func Await(t testing.TB, what string, holds func() bool) {
	t.Helper()
	labtest.Check(t, lab.AwaitFor(Patience, what, holds))
}

// Poll asks until it gets a good answer, and shows the last if it never does.
func Poll[T any](t testing.TB, what string, ask func() T, good func(T) bool) (answer T) {
	t.Helper()
	err := lab.AwaitFor(Patience, what, func() bool {
		answer = ask()
		return good(answer)
	})
	if err != nil {
		t.Fatalf("%v; it shows %+v", err, answer)
	}
	return answer
}

func decode[T any](t testing.TB, text string) (value T) {
	t.Helper()
	if err := json.Unmarshal([]byte(text), &value); err != nil {
		t.Fatalf("reading a %T: %v, in:\n%s", value, err, text)
	}
	return value
}
