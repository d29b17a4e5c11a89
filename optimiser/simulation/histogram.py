"""Delays counted in a fixed number of bins, so that percentiles cost no memory however long a run is.

A row holds: exact zeros; logarithmic bins around 1; lost jobs; then an exact count within each requested time.
"""

import math

import numpy as np

from optimiser.arrays import Floats
from optimiser.simulation.compilation import compiled, inner

ROUNDING = 1 + 1e-6
"""A constant time must count as within that same time, despite the rounding of a long-running clock."""
_PER_OCTAVE = 128
_BELOW, _ABOVE = 24, 48
"""Octaves on each side of the scale. The second lets a job of a microsecond wait for years."""
_BINS = _PER_OCTAVE * (_BELOW + _ABOVE)
LOST = _BINS + 1
WIDTH = LOST + 1
EDGES = np.concatenate([[0.0], 2.0 ** (np.arange(1, _BINS + 1) / _PER_OCTAVE - _BELOW)])
"""Column i of a row counts the scaled delays above EDGES[i - 1] and up to EDGES[i]."""


@inner
def column_of(scaled: float) -> int:
    """Where a delay is counted, once it is divided by its row's scale. A bin includes its upper edge."""
    if scaled <= 0:
        return 0
    if scaled == math.inf:
        return LOST
    column = math.ceil((math.log2(scaled / ROUNDING) + _BELOW) * _PER_OCTAVE)
    return min(max(column, 1), _BINS)


@compiled
def record(counts: Floats, marks: Floats, row: int, delay: float) -> None:
    """Count one delay; infinity for a job that was lost. `marks[row]` is the scale, then the requested times."""
    counts[row, column_of(delay / marks[row, 0])] += 1
    for mark in range(1, marks.shape[1]):
        if delay <= marks[row, mark]:
            counts[row, WIDTH + mark - 1] += 1


def quantile(counts: Floats, share: float) -> tuple[float, int]:
    """The scaled delay that `share` of one row's counts do not exceed, and its column."""
    cumulative = np.cumsum(counts[:WIDTH])
    target = share * cumulative[-1]
    column = min(int(np.searchsorted(cumulative, target)), LOST)
    if column in (0, LOST):
        return (math.inf if column else 0.0), column
    beyond = (cumulative[column] - target) / counts[column]
    return float(EDGES[column] - beyond * (EDGES[column] - EDGES[column - 1])), column
