"""Arrays, and the limits of floating point."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
EPSILON = float(np.finfo(float).eps)
SMALLEST = 1e-300  # below this a probability is reported as zero, with a band
LARGEST_VALUE = 1e100  # of a parameter: its cube is still finite
