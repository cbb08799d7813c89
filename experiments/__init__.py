"""Benchmarks and the paper's experiments. Run them from a checkout; they are not installed."""
