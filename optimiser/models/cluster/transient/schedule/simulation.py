"""The metrics of each interval over many simulated days, with 95% intervals from the spread between the days."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from optimiser.arrays import Floats
from optimiser.errors import LimitError
from optimiser.models.cluster import events
from optimiser.models.cluster.fields.metrics import class_of, measure_of
from optimiser.models.cluster.transient.schedule.day import Day, Fleets, Measures, Stages
from optimiser.models.cluster.transient.schedule.playing import Arrivals, Played, draw_arrivals, play
from optimiser.models.evaluation import DEFAULT_PRECISION, Request
from optimiser.models.metrics import Interval, Metric

MOST_JOBS_A_DAY = 5_000_000
FEWEST_DAYS = 10
_USUAL_JOBS = 2_000_000
_USUAL_STAGES = 20_000
_USUAL_DAYS = 1000
_MOST_KEPT = 50_000_000
_OF_TIME = ("mean_jobs", "mean_queue", "occupancy")


@dataclass(frozen=True)
class Sampling:
    days: int
    seed: int
    arrivals: Callable[[np.random.Generator], Arrivals] | None = None
    """Those of a logged day. By default they are drawn at the day's own rates."""

    @classmethod
    def sized(cls, day: Day, request: Request) -> "Sampling":
        """A second or two's worth of days at the usual precision, and four times as many for half of it."""
        jobs, rounds = float(day.rates @ day.lengths), 3 if day.period else 1
        budget = min(request.max_events / 2, _MOST_KEPT) / (jobs * rounds)
        if jobs * rounds > MOST_JOBS_A_DAY or budget < FEWEST_DAYS:
            raise LimitError(
                f"The profile has {jobs:,.0f} arrivals, too many to simulate {FEWEST_DAYS} times within the limits of "
                f"{MOST_JOBS_A_DAY:,} jobs a run and {request.max_events:,} events. Use a part of it."
            )
        usual = min(_USUAL_JOBS / jobs / rounds, _USUAL_STAGES / len(day.rates) / rounds, _USUAL_DAYS)
        return cls(
            int(min(budget, max(FEWEST_DAYS, usual * (DEFAULT_PRECISION / request.precision) ** 2))), request.seed
        )


class SimulatedCourse:
    """Every schedule meets the same days. A day that repeats is played once to warm up, and runs on into a third."""

    def __init__(
        self, fleets: Fleets, day: Day, metrics: Sequence[Metric], servers: Sequence[int], sampling: Sampling
    ) -> None:
        self._again = partial(SimulatedCourse, fleets, day, metrics, sampling=sampling)
        self._model, self._metrics, self._count = fleets.model, metrics, len(day.starts)
        self.settled = not fleets.falls_behind(day, servers)
        stages = _repeated(day.stages) if day.period and self.settled else day.stages
        self._places = stages.of_interval
        self._edges = np.append(stages.starts, stages.starts[-1] + stages.lengths[-1])
        self._ratios: dict[str, list[Floats]] = {each.name: [] for each in metrics if each.form != "percentile"}
        self._delays: dict[str, list[list[Floats]]] = {each.name: [] for each in metrics if each.form == "percentile"}
        self._backlog = np.zeros(self._count)
        for seed in np.random.SeedSequence(sampling.seed).spawn(sampling.days):
            rng = np.random.default_rng(seed)
            arrivals = sampling.arrivals(rng) if sampling.arrivals else draw_arrivals(fleets.model, stages, rng)
            played = play(fleets, stages, servers, arrivals, hand_over=day.hand_over, seed=seed)
            self._tally(played)
            self._backlog += played.backlog[self._places] / sampling.days
        self._totals = {name: np.array(days) for name, days in self._ratios.items()}

    def changed(self, servers: Sequence[int], *, onward: bool = True) -> tuple["SimulatedCourse", range]:
        return self._again(servers), range(self._count)

    def interval(self, place: int) -> Measures:
        return self._measures(slice(place, place + 1))

    def whole(self) -> Measures:
        return self._measures(slice(None))

    def _tally(self, played: Played) -> None:
        lengths, names = np.diff(self._edges), [each.name for each in self._model.jobs]
        of_time = {
            "mean_jobs": (played.jobs, lengths),
            "mean_queue": (played.queue, lengths),
            "occupancy": (played.jobs - played.queue, played.working * self._model.slots),
        }
        for metric in self._metrics:
            fates = played.fates
            if job_class := class_of(metric):
                fates = fates[fates[:, events.FATE_CLASS] == names.index(job_class)]
            bounds = np.searchsorted(fates[:, events.FATE_ARRIVED], self._edges)
            if metric.form == "percentile":
                delays = _delays(fates, metric).astype(np.float32)
                self._delays[metric.name].append([delays[bounds[at] : bounds[at + 1]] for at in self._places])
                continue
            if metric.name in _OF_TIME:
                pair = of_time[metric.name]
            else:
                total, weight = (np.diff(np.append(0.0, np.cumsum(each))[bounds]) for each in _of_jobs(fates, metric))
                pair = total, lengths if measure_of(metric) == "throughput" else weight
            self._ratios[metric.name].append(np.array(pair)[:, self._places])

    def _measures(self, places: slice) -> Measures:
        values, intervals = {}, {}
        for metric in self._metrics:
            if metric.form == "percentile":
                found = _percentile([np.concatenate(day[places]) for day in self._delays[metric.name]], metric.argument)
            else:
                totals, weights = self._totals[metric.name][:, :, places].sum(axis=2).T
                found = _ratio(totals, weights, metric.span)
            if found:
                values[metric.name], intervals[metric.name] = found
        return Measures(values, intervals, float(self._backlog[places][-1]))


def _repeated(stages: Stages) -> Stages:
    lengths = np.tile(stages.lengths, 3)
    return Stages(
        starts=np.cumsum(lengths) - lengths,
        lengths=lengths,
        rates=np.tile(stages.rates, 3),
        paces=np.tile(stages.paces, 3),
        owners=np.tile(stages.owners, 3),
        of_interval=stages.of_interval + len(stages.owners),
    )


def _delays(fates: Floats, metric: Metric) -> Floats:
    if metric.delay.endswith("wait"):
        return fates[:, events.FATE_FIRST_WAIT]
    return np.where(fates[:, events.FATE] == events.WAS_SERVED, fates[:, events.FATE_STAYED], math.inf)


def _of_jobs(fates: Floats, metric: Metric) -> tuple[ArrayLike, ArrayLike]:
    """What each job adds to the metric's total, and to the number that it is a mean over."""
    wait, stayed = fates[:, events.FATE_FIRST_WAIT], fates[:, events.FATE_STAYED]
    admitted, started, everyone = fates[:, events.FATE] != events.WAS_DROPPED, wait < math.inf, np.ones(len(fates))
    limit = metric.argument * (1 + 1e-6)  # a margin for the rounding of a long-running clock
    match "within" if metric.form == "within" else measure_of(metric):
        case "within":
            return _delays(fates, metric) <= limit, everyone
        case "abandon_within":
            return admitted & ~started & (stayed <= limit), everyone
        case "abandon_probability":
            return admitted & ~started, everyone
        case "drop_probability":
            return ~admitted, everyone
        case "wait_probability":
            return admitted & (wait > 0), admitted
        case "mean_wait":
            return np.where(started, wait, stayed), admitted
        case "mean_response":
            return stayed, admitted
        case "asa":
            return np.where(started, wait, 0.0), started
    return started, everyone


def _ratio(totals: Floats, weights: Floats, span: Interval) -> tuple[float, Interval] | None:
    """The ratio of two sums over days, with an interval by the delta method."""
    days = len(totals)
    if not weights.sum():
        return None
    value = float(totals.sum() / weights.sum())
    if days == 1:
        return value, (value, value)
    half = float(stdtrit(days - 1, 0.975) * np.std(totals - value * weights, ddof=1) / weights.mean()) / math.sqrt(days)
    return value, (max(span[0], value - half), min(span[1], value + half))


def _percentile(days: Sequence[Floats], share: float) -> tuple[float, Interval] | None:
    """Woodruff's interval: that of the share of jobs within the percentile, read back through the distribution."""
    pooled = np.sort(np.concatenate(days))
    if not len(pooled):
        return None

    def at(share: float) -> float:
        return float(pooled[min(len(pooled), max(1, math.ceil(share * len(pooled) - 1e-9))) - 1])

    inside = np.array([np.count_nonzero(day <= at(share)) for day in days], dtype=float)
    found = _ratio(inside, np.array([len(day) for day in days], dtype=float), (-math.inf, math.inf))
    half = found[1][1] - found[0] if found else 0.0
    return at(share), (at(share - half), at(share + half))
