"""Replay by following every job, with the history as the simulator's script."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from optimiser.arrays import Floats
from optimiser.models.cluster.methods.simulation import measures_of
from optimiser.models.cluster.model import Cluster
from optimiser.models.cluster.transient.arrivals import scatter
from optimiser.models.cluster.transient.replay.history import Course
from optimiser.models.cluster.transient.replay.timeline import Period
from optimiser.models.estimation.measures import Measures, percentile_of
from optimiser.models.estimation.periods import Periods, play
from optimiser.models.metrics import Metric
from optimiser.simulation.run import Script, logged_arrivals
from optimiser.simulation.tables import Records
from optimiser.units import round_length

MOST_PERIODS = 5000
_USUAL_PERIODS = 400
_JOBS_PER_PERIOD = 500


class JobByJob:
    """The model is in seconds. Each course is played once, and their jobs are pooled."""

    def __init__(self, model: Cluster, courses: Sequence[Course], period: float | None) -> None:
        self.model, self.courses, self._asked_period = model, courses, period

    def overall(self, metrics: Sequence[Metric]) -> dict[str, float]:
        measures = self._measures(metrics)
        played = [self._play(measures, course, np.array([0.0, course.length])) for course in self.courses]
        delays = {name: np.concatenate([each.delays[name][0] for each in played]) for name in measures.percentiles}
        return _values(measures, np.sum([each.totals[0] for each in played], axis=0), delays)

    @cached_property
    def period(self) -> float:
        """The length of the periods in which it is judged."""
        course = self.courses[0]
        enough = _JOBS_PER_PERIOD / max(course.demand.rate if course.demand else self.model.rate, 1 / course.length)
        usual = round_length(max(course.length / _USUAL_PERIODS, min(enough, course.length / 20)))
        return min(course.length, self._asked_period or usual)

    def periods(self, metrics: Sequence[Metric]) -> Iterator[Period]:
        """Of the first course."""
        course, measures = self.courses[0], self._measures(metrics)
        starts = self.period * np.arange(min(MOST_PERIODS, int(course.length / self.period + 0.5)))
        edges = np.append(starts, course.length)
        played = self._play(measures, course, edges)
        for place, (start, length) in enumerate(zip(starts.tolist(), np.diff(edges).tolist(), strict=True)):
            row, delays = played.totals[place], {name: each[place] for name, each in played.delays.items()}
            has_jobs = measures.ledger.named(row)["jobs"]["offered"].any()
            yield Period(start, length, _values(measures, row, delays) if has_jobs else None)

    def _measures(self, metrics: Sequence[Metric]) -> Measures:
        return measures_of(self.model, self.model.layout.without_failures(), metrics, dict(self.model.plain_metrics()))

    def _play(self, measures: Measures, course: Course, edges: Floats) -> Periods:
        """Once the history ends, every server works until the last job has left."""
        script = Script(
            times=np.append(course.moments, course.length),
            on_duty=np.append(course.working, self.model.capacity.servers),
            loads=np.append(np.ones(len(course.moments)), 0.0),
        )
        return play(measures, script, edges, course.seed, _arrivals(self.model, course))


def _values(measures: Measures, totals: Floats, delays: dict[str, Floats]) -> dict[str, float]:
    """Where no job of a class came, none was late or lost."""
    values = {}
    for name, (top, bottom) in measures.ratios(totals).items():
        best = 1.0 if measures.metrics[name].form == "within" else 0.0
        values[name] = float(top / bottom) if bottom else np.inf if top else best
    for metric in measures.asked:
        if metric.form == "percentile":
            own = delays[metric.delay]
            values[metric.name] = percentile_of(own, metric.argument) if len(own) else 0.0
    return values


def _arrivals(model: Cluster, course: Course) -> Records | None:
    """None if the model draws them."""
    demand = course.demand
    if demand is None:
        return None
    if demand.times is not None:
        return logged_arrivals(*demand.requests(course.length))
    rng = np.random.default_rng(course.seed)
    moments, rates = demand.steps(course.length)
    lengths = np.diff(moments, append=course.length)
    batches = np.floor(rates * lengths / model.mean_batch + rng.random(len(rates))).astype(np.int64)
    batches[rates.argmax()] = max(batches[rates.argmax()], 1)
    return scatter(model, moments, lengths, batches, rng)
