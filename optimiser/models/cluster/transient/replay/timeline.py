"""What became of one pool over a history, period by period."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from optimiser.arrays import Floats, Mask
from optimiser.models.cluster.methods.simulation import fleet_totals
from optimiser.models.cluster.model import Cluster
from optimiser.models.cluster.transient.replay.history import Course
from optimiser.models.metrics import Metric


class Period(NamedTuple):
    start: float
    length: float
    values: dict[str, float] | None
    """None if nothing arrived in it."""


@dataclass(frozen=True)
class Timeline:
    """Times are in seconds."""

    starts: Floats
    lengths: Floats
    missed: Mask
    """Whether the target fails within each period."""

    @classmethod
    def judged(cls, periods: Iterable[Period], is_met: Callable[[Mapping[str, float]], bool]) -> Self:
        ordered = sorted(periods, key=lambda period: period.start)
        distinct = {id(period.values): period.values for period in ordered}  # many periods share one steady state
        missed = {key: values is not None and not is_met(values) for key, values in distinct.items()}
        starts, lengths, values = zip(*ordered, strict=True)
        return cls(np.array(starts), np.array(lengths), np.array([missed[id(each)] for each in values]))

    @property
    def missed_share(self) -> float:
        return float(self.lengths[self.missed].sum() / self.lengths.sum())

    @property
    def longest_miss(self) -> float:
        runs = np.cumsum(~self.missed)
        return float(np.bincount(runs, self.lengths * self.missed).max())


def area(moments: Floats, values: Floats, until: Floats) -> Floats:
    """The integral from 0 to each of `until` of a step function."""
    place = np.searchsorted(moments, until, "right") - 1
    before = np.concatenate([[0.0], np.cumsum(np.diff(moments) * values[:-1])])
    return np.asarray(before[place] + (until - moments[place]) * values[place])


def fleet_metrics(model: Cluster, courses: Sequence[Course], metrics: Sequence[Metric]) -> dict[str, float]:
    """Those that depend only on how many servers worked, and on the load then offered."""
    if not metrics:
        return {}
    totals = []
    for course in courses:
        starts, working, rates, step = course.stretches(model.rate)
        offered = rates[step] * model.server_time
        # A step of no length and no load comes first, so that an overload at the very start is counted.
        steps = (np.append(0, each) for each in (np.diff(starts, append=course.length), working, offered))
        totals.append(fleet_totals(model, metrics, *steps))
    pairs = {each.name: np.sum([own[each.name] for own in totals], axis=0).tolist() for each in metrics}
    return {name: top / bottom if bottom else math.inf if top else 0.0 for name, (top, bottom) in pairs.items()}
