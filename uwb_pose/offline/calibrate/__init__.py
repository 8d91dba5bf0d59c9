"""Range biases from a recording: the fit, the choice of its terms, and its checks."""
