"""When stations fail. Times are found through the cumulative hazard H = −log S, which is precise in both tails."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from optimiser.arrays import Floats
from optimiser.durations import Duration

_LOG_TIMES = (-600.0, 100.0)  # in means
_HAZARDS = (1e-14, 200.0)
_TABLE_POINTS = 2048


def order_hazard(stations: int, alive: ArrayLike, score: ArrayLike) -> Floats:
    """A quantile of the hazard at which only `alive` stations are left, for the share Φ(score). `alive` < `stations`.

    The share that has failed by then is the (stations − alive)th smallest of uniform numbers, so it has a beta law.
    """
    failed, left = stations - np.asarray(alive, dtype=float), np.asarray(alive) + 1.0
    early, tail = np.less(score, 0), special.ndtr(-np.abs(score))
    gone = np.where(early, special.betaincinv(failed, left, tail), special.betainccinv(failed, left, tail))
    kept = np.where(early, special.betainccinv(left, failed, tail), special.betaincinv(left, failed, tail))
    with np.errstate(divide="ignore"):
        return np.asarray(np.where(gone < 0.5, -np.log1p(-gone), -np.log(kept)))


def time_at(law: Duration, hazard: Floats) -> Floats:
    """The age at which a lifetime's cumulative hazard reaches each value."""
    if law.family in ("never", "constant"):
        return np.full(np.shape(hazard), law.mean)
    if law.is_exponential:
        return law.mean * hazard
    if law.family == "weibull":
        shape, scale = _weibull(law)
        return np.asarray(scale * hazard ** (1 / shape))
    unit, surviving = law.with_mean(1.0), np.exp(-hazard)
    low, width = np.full(np.shape(hazard), _LOG_TIMES[0]), _LOG_TIMES[1] - _LOG_TIMES[0]
    for _ in range(56):
        width /= 2
        low += width * (unit.survival(np.exp(low + width)) > surviving)
    return np.asarray(law.mean * np.exp(low))


def quick_time_at(law: Duration, hazard: Floats) -> Floats:
    """`time_at` for millions of values. Where that has no closed form, this reads a table, to about 1e-5."""
    if law.is_exponential or law.family in ("never", "constant", "weibull"):
        return time_at(law, hazard)
    return np.asarray(law.mean * np.exp(np.interp(np.log(hazard), *_table(law.with_mean(1.0)))))


@lru_cache(maxsize=64)
def _weibull(law: Duration) -> tuple[float, float]:
    return law.shape_and_scale


@lru_cache(maxsize=64)
def _table(law: Duration) -> tuple[Floats, Floats]:
    """Log time against log hazard, with close points on both scales, since a mixture has plateaus and cliffs."""
    hazards = np.concatenate(
        [np.geomspace(_HAZARDS[0], 1e-4, _TABLE_POINTS // 4), np.geomspace(1e-4, _HAZARDS[1], _TABLE_POINTS)]
    )
    times = time_at(law, hazards)
    times = np.unique(np.concatenate([times, np.geomspace(times[0], times[-1], _TABLE_POINTS)]))
    with np.errstate(divide="ignore"):
        logs, first = np.unique(np.log(-np.log(np.minimum(law.survival(times), 1.0))), return_index=True)
    return logs[np.isfinite(logs)], np.log(times[first])[np.isfinite(logs)]
