"""Plain scipy versions of the methods, against which scripts/compare measures speed."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
