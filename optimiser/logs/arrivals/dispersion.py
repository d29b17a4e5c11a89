"""How far arrivals are from a Poisson stream, once the daily pattern and the clock's coarseness are allowed for."""

import math
from dataclasses import dataclass

import numpy as np

from optimiser.arrays import Floats
from optimiser.logs.arrivals.log import ArrivalLog
from optimiser.tables.stamps import DAY

_SCALES = (0.01, 0.1, 1.0, 10.0, 60.0, 300.0)
_QUARTER_HOUR = 900.0
_MOST_BINS = 4_000_000
_SIGMAS = 4.0
_FAR_LAG = 8
_LARGEST_ON_A_SLOW_CLOCK = 8


@dataclass(frozen=True)
class Batches:
    size: float
    dispersion: float
    """The variance over the mean of counts that these batches alone would give."""


@dataclass(frozen=True)
class Dispersion:
    scale: float
    index: float
    """The variance over the mean of counts in bins of that length: 1 for Poisson arrivals."""
    error: float
    """Its relative standard error if they are Poisson."""


def find_batches(log: ArrivalLog) -> Batches:
    """A coarse clock gives two jobs the same tick as often as neighbouring ticks. Only batches favour the same."""
    ticks, sizes = np.unique(np.round((log.times - log.times[0]) / log.resolution), return_counts=True)
    if log.length is not None or len(ticks) == len(log.times):
        return Batches(1.0, 1.0)

    def after(lag: int) -> Floats:
        place = np.minimum(np.searchsorted(ticks, ticks + lag), len(ticks) - 1)
        return np.where(ticks[place] == ticks + lag, sizes[place], 0.0)

    near, jobs = after(1), len(log.times)
    surplus = sizes * (sizes - 1.0) - sizes * near
    squares = sizes * (sizes - 1.0) + sizes * near
    crowded = float(np.mean(near > 0))
    # On a crowded clock the surplus is half a sum of squared steps, which has far less noise than its terms.
    noise = math.sqrt(
        float(np.sum(((sizes - near) ** 2 / 2 - sizes) ** 2)) * 1.5 if crowded > 0.5 else squares @ squares
    )
    edges = float(np.sum(sizes[near == 0] ** 2.0)) if crowded > 0.9 else 0.0
    excess = float(surplus.sum()) - edges
    # Bursts that outlast a tick also favour the same tick, but then near ticks are favoured over far ones too.
    burst = float(sizes @ (near - after(_FAR_LAG)))
    if excess < (_SIGMAS if crowded > 0.01 else 1) * noise or (crowded > 0.2 and burst > 0.25 * excess + 2 * noise):
        return Batches(1.0, 1.0)
    per_tick = -math.log1p(-crowded) / crowded if 0 < crowded < 0.9 else 1.0
    size = jobs / len(ticks) / per_tick if crowded < 0.9 else 1 + excess / jobs / 2
    # Within the tick of a slow clock, a crowd is far likelier to be a burst than one batch.
    believable = (
        size <= _LARGEST_ON_A_SLOW_CLOCK
        or log.resolution <= 1
        or "batch" in log.account.columns.get("count", "").casefold()
    )
    return Batches(size, 1 + excess / jobs) if size >= 1.05 and believable else Batches(1.0, 1.0)


def find_dispersions(log: ArrivalLog) -> list[Dispersion]:
    """At each scale that the log can show."""
    if log.length is not None:
        scales = [float(np.median(log.length))] if "count" in log.account.columns else []
    else:
        least = max(log.resolution, 0.2 * log.span / log.total)
        scales = [scale for scale in _SCALES if scale >= least] or [max(_SCALES[-1], log.resolution)]
        scales = sorted({log.resolution * math.ceil(scale / log.resolution - 1e-6) for scale in scales})
    return [found for scale in scales if (found := _dispersion(log, scale))]


def _dispersion(log: ArrivalLog, scale: float) -> Dispersion | None:
    """From second differences of counts, which cancel any smooth trend, after taking out the average day."""
    first = log.times[0] if log.length is not None or scale == log.resolution else log.times[0] // scale * scale
    bins = int((log.window.end - first) / scale + 1e-6)
    if not 20 <= bins <= _MOST_BINS:
        return None
    edges = first + scale * np.arange(bins + 1)
    early = 0.0 if log.length is not None else log.resolution / 2
    arrived, covered = np.diff(log.cumulative(edges - early)[0]), np.diff(log.cumulative(edges)[1])
    full = covered > scale * (1 - 1e-3)
    walls = log.window.clock.wall(edges[:-1])  # people keep to the wall clock when it is put forward or back
    places = np.round((walls - walls.min()) / scale).astype(np.int64)
    by_wall = np.bincount(places, arrived * full) / np.maximum(np.bincount(places), 1)
    expected, freedom = (each[places] for each in _average_day(by_wall, scale))
    usable = full[:-2] & full[1:-1] & full[2:]
    if 3 * scale <= _QUARTER_HOUR:  # timetables make the rate jump on the quarter hour
        usable &= (edges[:-3] + scale / 2) // _QUARTER_HOUR == (edges[2:-1] + scale / 2) // _QUARTER_HOUR
    elif not expected.any():
        return None
    usable &= ~np.isnan(curve := np.diff(arrived - expected, 2))
    spread = np.convolve(arrived * freedom, [1.0, 4.0, 1.0], "valid")[usable]
    if np.sum(spread > 0) < 15:
        return None
    error = math.sqrt(4 * (spread @ spread) + 6 * spread.sum()) / spread.sum()
    return Dispersion(scale, float(curve[usable] @ curve[usable] / spread.sum()), float(error))


def _average_day(arrived: Floats, scale: float) -> tuple[Floats, Floats]:
    """Each day's total shared out as on days of its kind, and the share of variance that this leaves in each bin."""
    per_day = round(DAY / scale)
    days = len(arrived) // max(per_day, 1)
    if days < 2 or per_day < 4 or abs(per_day * scale - DAY) > 1e-3:
        return np.zeros(len(arrived)), np.ones(len(arrived))
    table = arrived[: days * per_day].reshape(days, per_day)
    expected, freedom = np.full((2, len(arrived)), np.nan)
    kinds = 7 if days >= 14 else 1
    for kind in range(kinds):
        alike = table[kind::kinds]
        share = alike.sum(axis=1, keepdims=True) / max(alike.sum(), 1.0)
        expected[: table.size].reshape(table.shape)[kind::kinds] = share * alike.sum(axis=0)
        freedom[: table.size].reshape(table.shape)[kind::kinds] = 1 - share
    return expected, freedom
