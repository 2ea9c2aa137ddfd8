"""Curves of a cost (bytes or seconds) against quality: interpolation and BD-rate.

Between two measured points, the logarithm of the cost is taken to be a straight line.
"""

import math
from collections.abc import Iterable
from itertools import pairwise

from .errors import BenchError

# Two curves are compared only if they share this much of the anchor's range of quality.
MIN_OVERLAP = 0.25


class Curve:
    """Pairs of quality and cost. Of two points with the same quality, the cheaper counts."""

    def __init__(self, points: Iterable[tuple[float, float]]) -> None:
        cheapest = dict(sorted(points, reverse=True))
        self.points = sorted(cheapest.items())
        self.qualities = [quality for quality, _ in self.points]

    def cost_at(self, quality: float) -> float:
        """Interpolates the cost. Beyond either end, the nearest piece is extended."""
        pieces = list(pairwise(self.points))
        if not pieces:
            raise BenchError("every encode has the same quality; use a harder clip")
        reaching = (piece for piece in pieces if quality <= piece[1][0])
        (x0, y0), (x1, y1) = next(reaching, pieces[-1])
        return y0 * math.pow(y1 / y0, (quality - x0) / (x1 - x0))


def cost_ratio(test: Curve, anchor: Curve) -> float | None:
    """The geometric mean of `test`'s cost over `anchor`'s, across the qualities that both cover.

    If the cost is bytes, this is 1 plus the Bjøntegaard delta rate (BD-rate). It is `None` if
    the curves overlap too little.
    """
    low = max(test.qualities[0], anchor.qualities[0])
    high = min(test.qualities[-1], anchor.qualities[-1])
    needed = MIN_OVERLAP * (anchor.qualities[-1] - anchor.qualities[0])
    if high <= low or high - low < needed:
        return None

    def log_ratio(quality: float) -> float:
        return math.log(test.cost_at(quality) / anchor.cost_at(quality))

    # The logarithm of the ratio is straight between these, so trapezoids give its exact area.
    corners = sorted({x for x in test.qualities + anchor.qualities if low <= x <= high})
    area = sum(
        (b - a) * (log_ratio(a) + log_ratio(b)) / 2 for a, b in pairwise(corners)
    )
    return math.exp(area / (high - low))
