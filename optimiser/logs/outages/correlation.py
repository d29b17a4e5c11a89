"""Whether machines failed independently, as the models assume."""

import math
from dataclasses import asdict, dataclass

import numpy as np
from scipy import special

from optimiser.logs.outages.log import OutageLog
from optimiser.units import Dimension, format_number, format_quantity

_ROWS = 8
_SURPRISE = 1000
"""By Markov's inequality, independent machines spend this many times the expected share once in as many logs."""


@dataclass(frozen=True)
class Overlap:
    """The share of the time with at least `down` machines down."""

    down: int
    observed: float
    independent: float


@dataclass(frozen=True)
class Correlation:
    overlaps: tuple[Overlap, ...]
    """At round numbers from the mean up, and at the peak."""
    peak: int
    evidence: str
    """Why they were not independent, as a clause; empty if they may have been."""
    tails: tuple[float, ...] = ()
    """The share of the time with at least 1, 2, ... `peak` machines down."""

    def to_dict(self) -> dict[str, object]:
        return {"peak": self.peak, "shares": [asdict(each) for each in self.overlaps], "together": bool(self.evidence)}


def measure_correlation(log: OutageLog) -> Correlation:
    shares, machines = log.outages.down_shares(), log.outages.machines
    tails = np.cumsum(shares[::-1])[::-1]
    chance = min(1.0, float(shares @ np.arange(len(shares))) / machines)
    peak = len(shares) - 1
    mean = chance * machines
    step = next(size * 10**power for power in range(8) for size in (1, 2, 5) if size * 10**power * _ROWS >= peak - mean)
    levels = sorted({peak, *range(step * (int(mean) // step + 1), peak, step)} - {0})
    overlaps = tuple(Overlap(k, float(tails[k]), float(special.bdtrc(k - 1, machines, chance))) for k in levels)
    if machines == 1:
        return Correlation((), peak, "")
    odd = next((each for each in overlaps if each.observed > _SURPRISE * each.independent), None)
    evidence = _in_quick_succession(log)
    if odd:
        evidence = (
            f"{odd.down:,} or more machines were down {_percent(odd.observed)} of the time, where independence "
            f"predicts {_percent(odd.independent)}; the peak was {peak:,}"
        )
    return Correlation(overlaps, peak, evidence, tuple(tails[1:].tolist()))


def _percent(share: float) -> str:
    return f"{format_number(100 * share, 2)}%"


def _in_quick_succession(log: OutageLog) -> str:
    outages = log.outages
    # Those that begin outside operating hours all seem to begin at the next opening.
    seen = ~log.begun & ~np.isin(outages.start, log.window.elapsed(log.window.edges[2:]))
    order = np.argsort(outages.start[seen], kind="stable")
    starts, machine = outages.start[seen][order], outages.machine[seen][order]
    if len(starts) < 10:
        return ""
    soon = 0.02 * outages.length / len(starts)
    expected = -math.expm1(-(soon + log.resolution) * len(starts) / outages.length)
    count = int(np.sum((np.diff(starts) <= soon) & (np.diff(machine) != 0)))
    share = count / (len(starts) - 1)
    if share < 2 * expected + 0.05 or special.bdtrc(count - 1, len(starts) - 1, expected) > 1e-4:
        return ""
    return (
        f"{_percent(share)} of them began within {format_quantity(soon, Dimension.TIME, 's', 2)} of another "
        f"machine's, where independence predicts {_percent(expected)}"
    )
