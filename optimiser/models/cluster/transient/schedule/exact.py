"""The exact metrics of each interval, for a pool whose only state is its number of jobs."""

import copy
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from optimiser.arrays import Floats
from optimiser.models.cluster.fields.metrics import class_of, measure_of
from optimiser.models.cluster.model import Cluster
from optimiser.models.cluster.transient.schedule.day import Day, Fleets, Measures
from optimiser.models.cluster.transient.schedule.stage import Passage, Stage, after_leaving, pass_through
from optimiser.models.cluster.transient.schedule.waits import Cohort
from optimiser.models.delays import Delay
from optimiser.models.metrics import Metric

_SAME = 1e-9
_SAME_IN_A_SEARCH = 2e-4
_MOST_REPEATS = 60
_OF_WHOLE_WAITS = ("mean_wait", "mean_response", "asa")
_USUAL_STAY = 60
"""In service times."""
_EMPTY = np.ones(1)
Ratios = dict[str, tuple[float, float]]
"""For each metric, a total and what it is a mean over. Both add up over intervals."""


def no_exact_route(model: Cluster, day: Day, metrics: Sequence[Metric]) -> str:
    """What the exact solution cannot take; or nothing."""
    responses = any(metric.delay == "response" or metric.name == "mean_response" for metric in metrics)
    obstacles = {
        "failures": model.capacity.varies,
        "bursts of traffic": model.traffic.varies,
        "batches": model.mean_batch > 1,
        "classes": model.has_priorities or not model.jobs_are_alike or any(map(class_of, metrics)),
        "a service_time that is not exponential": not model.service.is_exponential,
        "a patience that is not exponential": model.impatient and not model.jobs[0].patience.is_exponential,
        "response times under hand-over": responses and day.hand_over,
        "response times with a slowdown": responses and bool(model.stretches),
    }
    return next((name for name, present in obstacles.items() if present), "")


class ExactCourse:
    """The distribution of the number of jobs is carried through the day at once, and waits are followed on request."""

    def __init__(self, fleets: Fleets, day: Day, metrics: Sequence[Metric], servers: Sequence[int]) -> None:
        self._fleets, self._day, self._metrics, self._servers = fleets, day, metrics, list(servers)
        self._stages = [self._stage(place) for place in range(len(day.stages.owners))]
        self._passages: dict[int, Passage] = {}
        self._measured: dict[int, tuple[Ratios, Measures, int]] = {}
        """By stage, with how many stages ahead they depend on."""
        self._horizon = max((_horizon(each, fleets.model) for each in metrics), default=0.0)
        self.settled = True
        self._carry(0, len(self._stages) - 1, _SAME)

    def changed(self, servers: Sequence[int], *, onward: bool = True) -> tuple["ExactCourse", list[int]]:
        """Only the stages that a change reaches are solved again."""
        layout, other = self._day.stages, copy.copy(self)
        other._servers, other._stages = list(servers), list(self._stages)
        other._passages, other._measured = dict(self._passages), dict(self._measured)
        moved = np.flatnonzero(np.not_equal(servers, self._servers)[layout.owners]).tolist()
        if not moved:
            return self, []
        for place in moved:
            other._stages[place] = other._stage(place)
        count = len(self._stages)
        first, last = (moved[0], moved[-1] + 1) if self.settled else (0, count)
        stale = other._carry(first, last, _SAME_IN_A_SEARCH) if onward else other._carry(first, last - 1, math.inf)
        furthest = max((reach for _, _, reach in self._measured.values()), default=0)
        for back in range(1, min(furthest, count) + 1):
            earlier = ((place - back) % count for place in moved if self._day.period or place >= back)
            stale.update(place for place in earlier if place in self._measured and self._measured[place][2] >= back)
        for place in stale:
            other._measured.pop(place, None)
        return other, sorted({int(layout.owners[place]) for place in stale})

    def _stage(self, place: int) -> Stage:
        layout, model = self._day.stages, self._fleets.model
        return Stage(
            length=float(layout.lengths[place]),
            arrival=float(layout.rates[place]),
            service=float(layout.paces[place]) / model.service.mean,
            abandon=model.jobs[0].patience.rate,
            servers=self._fleets.usable(self._servers[layout.owners[place]]),
            slots=model.slots,
            room=model.waiting_room,
            stretches=model.stretches,
        )

    def _carry(self, first: int, last: int, tolerance: float) -> set[int]:
        """Solve from stage `first` to `last`, and on until a stage starts as it did before. Gives those it solved."""
        count, repeats, solved = len(self._stages), self._day.period is not None, set[int]()
        behind = self._fleets.falls_behind(self._day, self._servers)
        if behind:  # there is no day that repeats, so this is the first
            first, self._passages = 0, {}
        self.settled = not behind
        for step in range(first, count * _MOST_REPEATS if repeats and not behind else count):
            place = step % count
            stage, before = self._stages[place], (place - 1) % count
            start = self._passages[before].end if (place or repeats) and before in self._passages else _EMPTY
            if not self._day.hand_over and stage.servers < (on_duty := self._stages[before].servers):
                start = after_leaving(start, on_duty, stage.servers, stage.slots)
            if step > last and place in self._passages and _distance(start, self._passages[place].start) < tolerance:
                return solved
            self._passages[place] = pass_through(stage, start, max(0.0, stage.length - self._horizon))
            solved.add(place)
        self.settled = not repeats
        return solved

    def _ahead(self, place: int, step: int) -> Stage:
        """After a day that does not repeat, its last servers stay until the queue is empty: one, if it had none."""
        if place + step < len(self._stages) or (self._day.period and self.settled):
            return self._stages[(place + step) % len(self._stages)]
        return replace(self._stages[-1], length=math.inf, arrival=0.0, servers=max(1, self._stages[-1].servers))

    def _cohort(self, place: int) -> Cohort:
        return Cohort(self._passages[place], partial(self._ahead, place), hand_over=self._day.hand_over)

    def interval(self, place: int) -> Measures:
        return self._measure(int(self._day.stages.of_interval[place]))[1]

    def whole(self) -> Measures:
        places = self._day.stages.of_interval.tolist()
        parts = [self._measure(place)[0] for place in places]
        ratios = {}
        for name in dict.fromkeys(name for part in parts for name in part):
            totals, weights = zip(*(part[name] for part in parts if name in part), strict=True)
            ratios[name] = math.fsum(totals), math.fsum(weights)
        values = _quotients(ratios)
        if percentiles := [metric for metric in self._metrics if metric.form == "percentile"]:
            arrivals = self._day.rates * self._day.lengths
            shares = [(share, place) for share, place in zip(arrivals / arrivals.sum(), places, strict=True) if share]
            for metric in percentiles:
                delays = [(share, self._delay(place, self._cohort(place), metric)) for share, place in shares]
                values[metric.name] = Delay.mixture(delays).percentile(metric.argument)
        return Measures(values, backlog=self.interval(len(places) - 1).backlog)

    def _measure(self, place: int) -> tuple[Ratios, Measures, int]:
        if place not in self._measured:
            stage, passage, cohort = self._stages[place], self._passages[place], self._cohort(place)
            jobs, queue = _mean_beyond(passage.mean, 0), _mean_beyond(passage.mean, stage.places)
            ratios = {
                "mean_jobs": (jobs * stage.length, stage.length),
                "mean_queue": (queue * stage.length, stage.length),
                "occupancy": ((jobs - queue) * stage.length, stage.places * stage.length),
                "throughput": (0.0, stage.length),
            }
            percentiles = {}
            if stage.arrival:
                ratios |= self._of_arrivals(stage, cohort)
                percentiles = {
                    metric.name: self._delay(place, cohort, metric).percentile(metric.argument)
                    for metric in self._metrics
                    if metric.form == "percentile"
                }
            ratios = {metric.name: ratios[metric.name] for metric in self._metrics if metric.name in ratios}
            measures = Measures(_quotients(ratios) | percentiles, backlog=_mean_beyond(passage.end, stage.places))
            self._measured[place] = ratios, measures, cohort.reach
        return self._measured[place]

    def _of_arrivals(self, stage: Stage, cohort: Cohort) -> Ratios:
        names, started = {metric.name for metric in self._metrics}, cohort.admitted
        each = {"wait_probability": (cohort.delayed, cohort.admitted)}
        each["drop_probability"] = (0.0 if stage.room is None else max(0.0, 1 - cohort.admitted), 1.0)
        if names.intersection(_OF_WHOLE_WAITS) or (stage.abandon and names & {"abandon_probability", "throughput"}):
            totals = cohort.totals(serving="mean_response" in names)
            started = totals.started if stage.abandon else started
            each["mean_wait"] = totals.wait, cohort.admitted
            each["mean_response"] = totals.response, cohort.admitted
            each["asa"] = totals.wait_of_starters, started
        each["abandon_probability"] = cohort.admitted - started, 1.0
        for metric in self._metrics:
            if metric.form == "within":
                each[metric.name] = _in_time(cohort, metric, metric.argument), 1.0
            elif measure_of(metric) == "abandon_within":
                each[metric.name] = cohort.within(metric.argument).abandoned, 1.0
        arrivals = stage.arrival * stage.length
        ratios = {name: (arrivals * total, arrivals * weight) for name, (total, weight) in each.items()}
        return ratios | {"throughput": (arrivals * started, stage.length)}

    def _delay(self, place: int, cohort: Cohort, metric: Metric) -> Delay:
        stage = self._stages[place]
        served = cohort.totals(serving=False).started if stage.abandon else cohort.admitted
        ahead = _mean_beyond(self._passages[place].mean, stage.places) / max(cohort.delayed, 1e-9)
        scale = min((1 + ahead) / stage.drain, 10 * stage.length) if stage.drain else stage.length
        if metric.delay == "response":
            scale += 3 / stage.service
        return Delay(lambda time: 1 - _in_time(cohort, metric, time), scale, max(0.0, 1 - served))


def _horizon(metric: Metric, model: Cluster) -> float:
    """For how long a job is likely to be followed. A good guess saves time, and changes no value."""
    if metric.form == "percentile" or metric.name in _OF_WHOLE_WAITS:
        return _USUAL_STAY * model.service.mean
    return metric.argument


def _in_time(cohort: Cohort, metric: Metric, time: float) -> float:
    if metric.delay == "response":
        return cohort.within(time, serving=True).finished
    return cohort.within(time).started


def _quotients(ratios: Ratios) -> dict[str, float]:
    return {name: total / weight if weight > 0 else 0.0 for name, (total, weight) in ratios.items()}


def _mean_beyond(chances: Floats, places: int) -> float:
    beyond = chances[places:]
    return float(beyond @ np.arange(len(beyond)))


def _distance(first: Floats, second: Floats) -> float:
    shared = min(len(first), len(second))
    return float(np.abs(first[:shared] - second[:shared]).sum() + first[shared:].sum() + second[shared:].sum())
