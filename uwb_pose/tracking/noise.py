"""The noises that each hypothesis learns for itself, as variances."""

from __future__ import annotations

import numpy as np

WHITE, CORRELATED, SCATTER = range(3)
CONSTANT_VELOCITY, SENSOR_DRIVEN = slice(3, 6), slice(6, 9)  # each for forward, sideways and turn

# Each noise variance's first guess, floor and ceiling, and the independent samples that it rests on
# at first and at most. Fewer samples follow a change sooner, and scatter more.
FIRST_VARIANCES, FLOOR, CEILING, FIRST_EVIDENCE, MOST_EVIDENCE = np.array(
    [
        (1.0, 1e-4, 1e6, 3, 200),  # white noise, as a factor on the ranges' given variances
        (0.04**2, 0.005**2, 1.0, 30, 300),  # m², the correlated error
        (0.02**2, 0.01**2, 0.5**2, 3, 40),  # m² of white noise that a blocked path adds
        (0.03, 0.003, 3.0, 8, 15),  # (m/s)² a second that the speed wanders
        (0.03, 0.02, 3.0, 8, 15),  # the same, sideways; any less would pass for rolling askew
        (0.05, 0.005, 5.0, 8, 15),  # (rad/s)² a second
        (1e-4, 3e-6, 1e-2, 3, 20),  # m² that the odometry errs by, for each metre
        (5e-5, 3e-6, 3e-4, 3, 20),  # m² that rolling wheels slip sideways, for each metre
        (2e-5, 1e-6, 1e-2, 3, 20),  # rad² that a measured turn errs by, for each radian or metre
    ]
).T
