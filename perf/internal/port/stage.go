package port

import "ramify/perf/internal/packet"

// A stage is where frames are made for a memif queue. They lie side by side, to stay in
// the cache, and flush copies them to the shared memory.
type stage struct {
	port  *sharedPort
	queue int

	frames      [stageFrames][]byte
	first, last int // of those that wait
	used        int
	bytes       [stageFrames * packet.MaxSize]byte
}

const stageFrames = 256

func (s *stage) next(n int) []byte {
	if s.last == stageFrames {
		return nil
	}
	frame := s.bytes[s.used : s.used+n]
	s.frames[s.last], s.last, s.used = frame, s.last+1, s.used+(n+63)&^63
	return frame
}

func (s *stage) flush() (dropped int) {
	const spare = 8 // slots, for control messages
	if s.port.client.Err() != nil {
		dropped, s.first = s.last-s.first, s.last
	} else {
		s.first += s.port.write(s.queue, s.frames[s.first:s.last], spare)
	}
	if s.first == s.last {
		s.first, s.last, s.used = 0, 0, 0
	}
	return dropped
}
