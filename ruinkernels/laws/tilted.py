"""What a light-tailed law tells the methods that tilt it."""

import math
from typing import NamedTuple


class TiltedMoments(NamedTuple):
    """log M(r) and its first two derivatives: the mean and variance of the law tilted by r."""

    log_mgf: float
    mean: float
    variance: float


INFINITE_MOMENTS = TiltedMoments(math.inf, math.inf, math.inf)
