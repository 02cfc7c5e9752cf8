package api

import "net/http"

// Reload rereads the router's file and applies the difference. DryRun only tells it.
var (
	Reload = View[Reloaded]{Name: "reload", method: http.MethodPost}
	DryRun = View[Reloaded]{Name: "reload"}
)

// Reloaded is how a file differs from the running configuration.
type Reloaded struct {
	File     string   `json:"file"`
	Changes  []Change `json:"changes"`
	Warnings []string `json:"warnings"`
}

// A Change is a table that comes or goes, or one key of a table that stays.
type Change struct {
	Action string `json:"action"` // add, remove or change
	Table  string `json:"table"`
	Key    string `json:"key,omitempty"`
	Old    string `json:"old,omitempty"`
	New    string `json:"new,omitempty"`
}
