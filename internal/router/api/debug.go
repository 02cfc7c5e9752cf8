package api

import "time"

// An Event is a control message or a change of state.
type Event struct {
	Time      time.Time `json:"time"`
	Kind      Topic     `json:"kind"`
	Interface string    `json:"interface,omitempty"`
	Direction Direction `json:"direction,omitempty"` // of a message
	Packet    []byte    `json:"packet,omitempty"`    // likewise, from an IP header without options on
	Text      string    `json:"text,omitempty"`      // of a change
	Missed    uint64    `json:"missed,omitempty"`
}

// A Direction is the way that a message goes.
type Direction string

// The directions.
const (
	In  Direction = "in"
	Out Direction = "out"
)

// A Topic is what an Event is about.
type Topic string

// The topics.
const (
	OfNeighbors Topic = "neighbor"
	OfDFs       Topic = "df"
	OfJoins     Topic = "join"
	OfAsserts   Topic = "assert"
	OfRegisters Topic = "register"
	OfRPs       Topic = "rp"
	OfMembers   Topic = "member"
	OfRoutes    Topic = "route"
	OfRefusals  Topic = "refusal"
	OfOthers    Topic = "other"
)

// Topics lists them all.
var Topics = []Topic{OfNeighbors, OfDFs, OfJoins, OfAsserts, OfRegisters, OfRPs, OfMembers, OfRoutes, OfRefusals, OfOthers}
