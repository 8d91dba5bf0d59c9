"""Names for the array types in annotations, and a view that NumPy lacks."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]
Planar = complex | Complexes  # x + iy
Real = float | Floats


def diagonals(matrices: Floats) -> Floats:
    """Return a view of a stack's diagonals that can be written to."""
    view = matrices.diagonal(0, 1, 2)
    view.setflags(write=True)
    return view
