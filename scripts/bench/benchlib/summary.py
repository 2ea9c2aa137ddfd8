"""Makes one figure from the cost ratios of many clips. In a cost ratio, more is worse."""

import math
import statistics
from collections.abc import Sequence


def geometric_mean(ratios: Sequence[float]) -> float:
    return statistics.geometric_mean(ratios)


def median(ratios: Sequence[float]) -> float:
    """Of an even number of ratios, this is the geometric mean of the middle two."""
    return math.exp(statistics.median(map(math.log, ratios)))


def worse_average(ratios: Sequence[float]) -> float:
    """The worse of geometric mean and median, so that one easy clip cannot carry a result."""
    return max(geometric_mean(ratios), median(ratios))
