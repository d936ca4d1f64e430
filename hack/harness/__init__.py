"""What the demo, the benchmark, the generator and the tests share."""
