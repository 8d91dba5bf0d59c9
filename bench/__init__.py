"""Speed benchmarks and the paper's experiments. Run them with `./run bench`."""
