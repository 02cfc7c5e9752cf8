package df

import "ramify/pim/wire"

type event uint8

const (
	// The events of RFC 5015 Figure 3.
	betterWinner event = iota // or Pass
	betterBackoff
	betterOffer
	backoffForUs
	passForUs
	worseWinner // or Pass, or Backoff
	worseOffer
	timerEarly // DFT expires and MC is less than Robustness
	timerLast  // DFT expires and it is not
	metricWorse
	metricBetter
	pathLost
	dfFailed

	// The events that the figure leaves open.
	pathlessOffer // neither the sender nor this router has a path
	bestFailed    // the router that a Pass was promised to has gone
	dfDoubted
	events
)

func (ev event) isOffer() bool { return ev == betterOffer || ev == worseOffer || ev == pathlessOffer }

type action func(*Election, news)

// table is Figure 3. Every cell is decided, if only by nothing.
var table = [states][events]action{
	Offer: {
		betterWinner:  lose,
		betterBackoff: awaitPass,
		betterOffer:   giveWay,
		backoffForUs:  awaitPass,
		passForUs:     acceptPass,
		worseWinner:   noteDFAndHurry,
		worseOffer:    hurry,
		timerEarly:    sendOffer,
		timerLast:     conclude,
		metricWorse:   hurry,
		metricBetter:  hurry,
		pathLost:      hurry,
		dfFailed:      forgetDFAndHurry,
		pathlessOffer: nothing,
		bestFailed:    nothing,
		dfDoubted:     nothing,
	},
	Lose: {
		betterWinner:  lose,
		betterBackoff: lose,
		betterOffer:   giveWay,
		backoffForUs:  challenge,
		passForUs:     challenge,
		worseWinner:   challenge,
		worseOffer:    offer,
		timerEarly:    nothing,
		timerLast:     nothing,
		metricWorse:   nothing,
		metricBetter:  offerIfBetterThanDF,
		pathLost:      nothing,
		dfFailed:      forgetDFAndOffer,
		pathlessOffer: nothing,
		bestFailed:    nothing,
		dfDoubted:     offer,
	},
	Win: {
		betterWinner:  lose,
		betterBackoff: lose,
		betterOffer:   backOff,
		backoffForUs:  challenge,
		passForUs:     challenge,
		worseWinner:   challenge,
		worseOffer:    sendWinner,
		timerEarly:    repeatWinner,
		timerLast:     nothing,
		metricWorse:   announce,
		metricBetter:  nothing,
		pathLost:      forgetDFAndOffer,
		dfFailed:      nothing,
		pathlessOffer: nothing,
		bestFailed:    nothing,
		dfDoubted:     nothing,
	},
	Backoff: {
		betterWinner:  lose,
		betterBackoff: lose,
		betterOffer:   backOff,
		backoffForUs:  challenge,
		passForUs:     challenge,
		worseWinner:   challenge,
		worseOffer:    win,
		timerEarly:    pass,
		timerLast:     pass,
		metricWorse:   nothing,
		metricBetter:  stayIfBetterThanBest,
		pathLost:      forgetDFAndOffer,
		dfFailed:      nothing,
		pathlessOffer: nothing,
		bestFailed:    win,
		dfDoubted:     nothing,
	},
}

func nothing(*Election, news) {}

// Actions that end in Offer.

func offer(e *Election, _ news) { e.restart() }

func challenge(e *Election, n news) {
	e.df = n.df
	e.restart()
}

func forgetDFAndOffer(e *Election, _ news) {
	e.df = Candidate{}
	e.restart()
}

func offerIfBetterThanDF(e *Election, _ news) {
	if e.self.beats(e.df) {
		e.restart()
	}
}

func giveWay(e *Election, _ news) { e.offerAfter(e.opHigh()) }

// awaitPass also records the sender, so that its failure ends the wait.
func awaitPass(e *Election, n news) {
	e.df = n.df
	e.offerAfter(n.interval + e.opLow())
}

func hurry(e *Election, _ news) {
	e.count = 0
	e.timer.Lower(e.opLow())
}

func noteDFAndHurry(e *Election, n news) {
	e.df = n.df
	hurry(e, n)
}

func forgetDFAndHurry(e *Election, n news) {
	e.df = Candidate{}
	hurry(e, n)
}

func sendOffer(e *Election, _ news) {
	e.send(wire.Offer)
	e.count++
	e.timer.Set(e.opLow())
}

// Actions that end an election.

func conclude(e *Election, n news) {
	if e.self.Metric.Infinite() {
		lose(e, news{})
		return
	}
	if e.holdBack() {
		lose(e, news{df: e.df})
		return
	}
	e.bypassed = e.df.Addr
	win(e, n)
}

// acceptPass declines if the path was lost since the Offer: the link is better
// served by a new election than by a DF that cannot forward.
//
// Unlike Figure 3, the new DF announces itself. The Pass is sent only once, and
// quotes a metric that may have changed.
func acceptPass(e *Election, n news) {
	if e.self.Metric.Infinite() {
		forgetDFAndOffer(e, n)
		return
	}
	e.state = Win
	announce(e, n)
}

func lose(e *Election, n news) {
	e.state, e.df = Lose, n.df
	e.timer.Stop()
}

func win(e *Election, _ news) {
	e.state = Win
	e.timer.Stop()
	e.send(wire.Winner)
}

// Actions of the acting DF.

func sendWinner(e *Election, _ news) { e.send(wire.Winner) }

func announce(e *Election, _ news) {
	e.count = 0
	e.timer.Set(e.opLow())
}

func repeatWinner(e *Election, _ news) {
	e.send(wire.Winner)
	e.count++
	e.timer.Set(e.opLow())
}

func backOff(e *Election, n news) {
	e.state, e.best = Backoff, n.sender
	e.send(wire.Backoff)
	e.timer.Set(e.backoff)
}

func stayIfBetterThanBest(e *Election, _ news) {
	if e.self.beats(e.best) {
		e.state = Win
		e.timer.Stop()
	}
}

func pass(e *Election, _ news) {
	e.send(wire.Pass)
	lose(e, news{df: e.best})
}
