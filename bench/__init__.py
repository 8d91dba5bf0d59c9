"""Benchmarks of speed and accuracy, and the paper's experiments. Run with `./run bench`."""
