"""From ranges to poses, with memory: the estimator stage."""
