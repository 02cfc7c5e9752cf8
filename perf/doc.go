// Package perf is Ramify's measuring tools: a traffic generator, a sink, whole
// tests from a plan, and a suite of benchmarks. They work against any multicast router.
//
// Each tool is a struct of its command's flags, as a user writes them, with a Run
// method. Results go to one writer, and progress and notes to another.
// docs/traffic.md, docs/plans.md and docs/bench.md are the manual.
package perf
