"""From raw ranges to trusted ones: the bias model, its fit, and outlier rejection."""
