"""What a run adds up to: totals over its jobs' records and its groups' gauges, from which every metric is a ratio."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from optimiser.arrays import Floats, Integers
from optimiser.simulation.compilation import compiled
from optimiser.simulation.histogram import ROUNDING, column_of
from optimiser.simulation.tables import ABANDONED, DROPPED, GAUGES, Records, record_type

JOB_TOTALS = record_type("offered dropped abandoned delayed started first_waits stayed waited work")
GROUP_TOTALS = record_type(" ".join(GAUGES))
ALL_CLASSES = -1
_WAIT, _RESPONSE, _GIVING_UP = range(3)
_NO_COUNTS = np.zeros((0, 0))
_WATCH = record_type(reals="time", integers="job_class delay")


class Watch(NamedTuple):
    """One delay of one class of job, with a time: the limit for a count, or the typical value for a histogram."""

    job_class: int
    delay: Literal["wait", "response", "giving up"]
    """The last is the time until a job that never started left the queue."""
    time: float


class Tallies(NamedTuple):
    """What a replication adds to: a row of totals, and the histograms. `histogram.record` takes the last two."""

    sums: Floats
    counts: Floats
    marks: Floats


def discard(records: Records) -> None:
    """Jobs that leave during a warm-up do not count."""


def present(gauges: Records) -> Floats:
    """The integral over time of the jobs present in each group."""
    return np.asarray(gauges["waiting"] + gauges["busy"] + gauges["stalled"] + gauges["blocked"])


def queued(gauges: Records) -> Floats:
    """The integral over time of the jobs in each group that have work left and are not being worked on."""
    return np.asarray(gauges["waiting"] + gauges["stalled"])


@dataclass(frozen=True)
class Ledger:
    """The form of a run's totals. They are kept as one flat row of numbers, so that rows can be weighed and added."""

    classes: int
    groups: int
    limits: Sequence[Watch] = ()
    """Each has a count of the jobs that are within it."""
    histograms: Sequence[Watch] = ()
    lengths: int = 0
    """How many numbers of jobs present are told apart in each group's queues. The last stands for any more."""

    @cached_property
    def dtype(self) -> np.dtype[np.void]:
        return np.dtype(
            [
                ("time", float),
                ("failures", float),
                ("jobs", JOB_TOTALS, (self.classes,)),
                ("within", float, (len(self.limits),)),
                ("groups", GROUP_TOTALS, (self.groups,)),
                ("lengths", float, (self.groups, self.lengths)),
            ]
        )

    @property
    def size(self) -> int:
        return self.dtype.itemsize // 8

    def named(self, rows: Floats) -> Records:
        """A view of one or more rows of totals, with fields."""
        return np.ascontiguousarray(rows).view(self.dtype)[..., 0]

    @cached_property
    def _watches(self) -> list[Records]:
        codes = {"wait": _WAIT, "response": _RESPONSE, "giving up": _GIVING_UP}
        return [
            np.array([(each.time, each.job_class, codes[each.delay]) for each in watches], dtype=_WATCH)
            for watches in (self.limits, self.histograms)
        ]

    def add_jobs(
        self,
        records: Records,
        row: Floats,
        counts: Floats = _NO_COUNTS,
        weights: ArrayLike = 1.0,
        periods: ArrayLike = 0,
    ) -> None:
        """Add to a `row` of totals, and to the `counts` of the histograms. Given a row for each of several `periods`,
        each job goes to its own.
        """
        totals, (limits, histograms) = np.atleast_2d(row).view(self.dtype)[:, 0], self._watches
        weights, periods = np.atleast_1d(np.asarray(weights, dtype=float), periods)
        _add_jobs(
            records, weights, periods, totals["jobs"], limits, totals["within"], histograms[: len(counts)], counts
        )


@compiled
def _add_jobs(
    records: Records,
    weights: Floats,
    periods: Integers,
    jobs: Records,
    limits: Records,
    within: Floats,
    rows: Records,
    counts: Floats,
) -> None:
    """There is one weight and one period for each record, or one for all."""
    for place in range(len(records)):
        record, weight = records[place], weights[min(place, len(weights) - 1)]
        period = periods[min(place, len(periods) - 1)]
        totals, started = jobs[period, record.job_class], record.first_wait < math.inf
        totals.offered += weight
        totals.dropped += weight * (record.fate == DROPPED)
        totals.abandoned += weight * (record.fate == ABANDONED)
        totals.delayed += weight * (record.first_wait > 0 and record.fate != DROPPED)
        totals.started += weight * started
        totals.first_waits += weight * record.first_wait if started else 0.0
        totals.stayed += weight * record.stayed
        totals.waited += weight * record.waited
        totals.work += weight * record.work
        gave_up = record.stayed if record.fate == ABANDONED and not started else math.inf
        times = record.wait, record.response, gave_up
        for index in range(len(limits)):
            limit = limits[index]
            if limit.job_class < 0 or limit.job_class == record.job_class:
                within[period, index] += weight * (times[limit.delay] <= limit.time * ROUNDING)
        for index in range(len(rows)):
            row = rows[index]
            if row.job_class < 0 or row.job_class == record.job_class:
                counts[index, column_of(times[row.delay] / row.time)] += weight
