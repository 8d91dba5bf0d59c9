"""The sizes of the noises, which each story learns for itself.

With the right levels, the innovations are white and as large as the filter expects. So the square
of any weighted sum of them matches its variance, on average. Each level watches the sum that it
affects most, and follows the ratio of the two.
"""

from __future__ import annotations

import numpy as np

from uwb_pose.arrays import Floats

WHITE, LASTING, SCATTER = 0, 1, 8
FREE, DRIVEN = slice(2, 5), slice(5, 8)  # each for forward, sideways and turn

# Each level's first guess, floor and ceiling, and the independent samples that it rests on at
# first and at most. Fewer samples follow a change sooner, and scatter more.
_FIRST, _FLOOR, _CEILING, FIRST_EVIDENCE, _MOST_EVIDENCE = np.array(
    [
        (1.0, 1e-4, 1e6, 3, 200),  # white noise, as a factor on the ranges' given variances
        (0.04**2, 0.005**2, 1.0, 30, 300),  # m², the error that lasts
        (0.03, 0.003, 3.0, 8, 15),  # (m/s)² a second that the speed wanders
        (0.03, 0.003, 3.0, 8, 15),  # the same, sideways
        (0.05, 0.005, 5.0, 8, 15),  # (rad/s)² a second
        (1e-4, 3e-6, 1e-2, 3, 20),  # m² that the odometry errs by, for each metre
        (5e-5, 3e-6, 1e-4, 3, 20),  # m² that rolling wheels slip sideways, for each metre
        (2e-5, 1e-6, 1e-2, 3, 20),  # rad² that a measured turn errs by, for each radian or metre
        (0.02**2, 0.01**2, 0.5**2, 3, 40),  # m² of white noise that a blocked path adds
    ]
).T
FIRST_LEVELS: Floats = _FIRST
_LARGEST_RATIO = 12.0  # one sample may be an accident


def learn(levels: Floats, evidence: Floats, ratio: Floats, samples: Floats) -> None:
    """Move the levels, in place, by what so many new samples showed. All are (k, levels)."""
    evidence += samples
    levels *= 1 + samples / evidence * (np.minimum(ratio, _LARGEST_RATIO) - 1)
    np.minimum(np.maximum(levels, _FLOOR), _CEILING, out=levels)
    np.minimum(evidence, _MOST_EVIDENCE, out=evidence)
