"""Array types. Shapes in docstrings use D days, T intervals, M movements and G lane groups."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
