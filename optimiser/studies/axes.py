"""What the charts of a search and of a sweep have in common."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

from optimiser.models.exhibits import Axis, Mark
from optimiser.units import Dimension

_STEEP = 8.0
_WIDEST = 1e9


def fitted_axis(label: str, dimension: Dimension, values: Sequence[float]) -> Axis:
    """Logarithmic if the few points next to instability would flatten all the others."""
    steep = bool(values) and 0 < _STEEP * sorted(values)[len(values) // 2] < max(values) < _WIDEST * min(values)
    return Axis(label, dimension, steep and dimension is not Dimension.SHARE)


def fate(stable: bool | None, feasible: bool | None) -> str:
    """The label of the shading over a point, if it has any."""
    return "unstable" if stable is False else "misses a requirement" if feasible is False else ""


def failing_bands(x: Sequence[Any], fates: Sequence[str], *, whole: bool) -> Iterator[Mark]:
    """Shading over the points that have a `fate`. It reaches right up to the nearest point that has none."""
    pad = 0.5 * whole

    def boundary(inside: int, outside: int) -> float:
        if not 0 <= outside < len(x):
            return float(x[inside] + pad * (outside - inside))
        return float((x[inside] + x[outside]) / 2 if fates[outside] else x[outside] - pad * (outside - inside))

    for label, run in groupby(range(len(x)), fates.__getitem__):
        places = list(run)
        if label:
            start, end = boundary(places[0], places[0] - 1), boundary(places[-1], places[-1] + 1)
            yield Mark(label, start, x_end=end, grave=label == fate(False, False))
