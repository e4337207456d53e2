"""What the tests and the benchmarks share: generated roads, the judge and the list of faults."""
