package api

import "net/http"

// Each of these has the router forget the rows of the view of the same name.
var (
	ClearCounters  = clearing(Counters)
	ClearRoutes    = clearing(Routes)
	ClearGroups    = clearing(Groups)
	ClearNeighbors = clearing(Neighbors)
)

// Cleared says how many rows have been.
type Cleared struct {
	Count int `json:"cleared"`
}

func clearing[T any](v View[T]) View[Cleared] {
	return View[Cleared]{Name: "clear/" + v.Name, Params: v.Params, method: http.MethodPost}
}
