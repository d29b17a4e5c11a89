"""Replay by following every job, through the simulator's own event loop."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from optimiser.arrays import Floats
from optimiser.models.cluster import events, fleet_events
from optimiser.models.cluster.fields.job_types import FixedBatch
from optimiser.models.cluster.fields.metrics import class_of, measure_of, prefix
from optimiser.models.cluster.model import Cluster
from optimiser.models.cluster.replication import Replication
from optimiser.models.cluster.transient.replay.history import Course
from optimiser.models.cluster.transient.replay.timeline import Period, area
from optimiser.models.metrics import Metric, means
from optimiser.units import round_length

MOST_PERIODS = 5000
_USUAL_PERIODS = 400
_JOBS_PER_PERIOD = 500


class JobByJob:
    """The model is in seconds. Each course is played once, and their jobs are pooled."""

    def __init__(self, model: Cluster, courses: Sequence[Course], period: float | None) -> None:
        self.model, self.courses, self._asked_period = model, courses, period
        self.fates = [_play(model, course) for course in courses]

    def overall(self, metrics: Sequence[Metric]) -> dict[str, float]:
        length = sum(course.length for course in self.courses)
        return self._measure(
            np.concatenate(self.fates), length, sum(each.length * each.mean_working for each in self.courses), metrics
        )

    @cached_property
    def period(self) -> float:
        """The length of the periods in which it is judged."""
        length = self.courses[0].length
        enough = _JOBS_PER_PERIOD * length / max(len(self.fates[0]), 1)
        return min(length, self._asked_period or round_length(max(length / _USUAL_PERIODS, min(enough, length / 20))))

    def periods(self, metrics: Sequence[Metric]) -> Iterator[Period]:
        """Of the first course. A job belongs to the period in which it arrived."""
        course, fates = self.courses[0], self.fates[0]
        edges = np.append(
            self.period * np.arange(min(MOST_PERIODS, int(course.length / self.period + 0.5))), course.length
        )
        bounds = [*np.searchsorted(fates[:, events.FATE_ARRIVED], edges[:-1]).tolist(), len(fates)]
        worked = np.diff(area(course.moments, course.working.astype(float), edges))
        for place, (start, length) in enumerate(zip(edges[:-1].tolist(), np.diff(edges).tolist(), strict=True)):
            own = fates[bounds[place] : bounds[place + 1]]
            yield Period(start, length, self._measure(own, length, worked[place], metrics) if len(own) else None)

    def _measure(self, fates: Floats, length: float, worked: float, metrics: Sequence[Metric]) -> dict[str, float]:
        """`worked` is the servers' working time."""
        model = self.model
        served = float(np.sum(fates[:, events.FATE_STAYED] - fates[:, events.FATE_WAITED]))
        work = float(fates[:, events.FATE_WORK].sum()) * model.server_time / model.service.mean
        values = {
            "utilisation": work / worked if worked > 0 else math.inf,
            "occupancy": min(1.0, served / (worked * model.slots)) if worked > 0 else 1.0,
            "availability": worked / length / model.servers,
        }
        groups = {
            each.name: fates[fates[:, events.FATE_CLASS] == place] for place, each in enumerate(model.jobs) if each.name
        }
        for name, own in ({"": fates} | groups).items():
            values |= {prefix(name) + key: value for key, value in _means(own, length).items()}
            values |= {each.name: _tail(own, each) for each in metrics if class_of(each) == name and _is_tail(each)}
        return values


def _is_tail(metric: Metric) -> bool:
    return bool(metric.delay) or measure_of(metric) == "abandon_within"


def _means(fates: Floats, length: float) -> dict[str, float]:
    outcomes, offered = np.bincount(fates[:, events.FATE].astype(int), minlength=3).tolist(), max(len(fates), 1)
    admitted, first_wait = max(offered - outcomes[events.WAS_DROPPED], 1), fates[:, events.FATE_FIRST_WAIT]
    started = first_wait[first_wait < math.inf]
    present, queued = (float(fates[:, column].sum()) / length for column in (events.FATE_STAYED, events.FATE_WAITED))
    return means(present, queued, admitted / length) | {
        "wait_probability": (int(np.count_nonzero(first_wait)) - outcomes[events.WAS_DROPPED]) / admitted,
        "drop_probability": outcomes[events.WAS_DROPPED] / offered,
        "abandon_probability": outcomes[events.GAVE_UP] / offered,
        "throughput": outcomes[events.WAS_SERVED] / length,
        "asa": float(started.mean()) if len(started) else 0.0,
    }


def _tail(fates: Floats, metric: Metric) -> float:
    if not len(fates):  # no job of this class came, so none was late
        return metric.span[not metric.higher_is_worse]
    fate, first_wait, stayed = (
        fates[:, column] for column in (events.FATE, events.FATE_FIRST_WAIT, events.FATE_STAYED)
    )
    limit = metric.argument * (1 + 1e-6)  # a margin for the rounding of a long-running clock
    if not metric.delay:
        return float(np.mean((fate == events.GAVE_UP) & (first_wait == math.inf) & (stayed <= limit)))
    delays = np.where(fate == events.WAS_SERVED, first_wait if metric.delay.endswith("wait") else stayed, math.inf)
    if metric.form == "within":
        return float(np.mean(delays <= limit))
    rank = max(0, math.ceil(metric.argument * len(delays) - 1e-9) - 1)
    return float(np.partition(delays, rank)[rank])


def _play(model: Cluster, course: Course) -> Floats:
    """A row for each job, in order of arrival. Once the history ends, every server works until the last
    job has left.
    """
    arrivals, work = _arrivals(model, course)
    moments, working = (
        np.append(course.moments, course.length),
        np.append(course.working, max(1, model.capacity.servers)),
    )
    script = events.Script(arrivals=arrivals, work=work, closing=course.length)
    run = Replication(model, course.seed, fleet=fleet_events.following(moments, working), script=script)
    return run.fates()


def _arrivals(model: Cluster, course: Course) -> tuple[Floats, Floats]:
    """Each job's time and work. The work is NaN where the model draws it, and both are empty if it draws both."""
    demand = course.demand
    if demand is None:
        return np.empty(0), np.empty(0)
    if demand.times is not None:
        return demand.requests(course.length)
    rng = np.random.default_rng(course.seed)
    moments, rates = demand.steps(course.length)
    lengths = np.diff(moments, append=course.length)
    batches = np.floor(rates * lengths / model.mean_batch + rng.random(len(rates))).astype(np.int64)
    batches[rates.argmax()] = max(batches[rates.argmax()], 1)
    times = np.sort(np.repeat(moments, batches) + np.repeat(lengths, batches) * rng.random(batches.sum()))
    fixed = isinstance(model.batch_size, FixedBatch)
    times = np.repeat(times, int(model.mean_batch) if fixed else rng.geometric(1 / model.mean_batch, len(times)))
    return times, np.full(len(times), np.nan)
