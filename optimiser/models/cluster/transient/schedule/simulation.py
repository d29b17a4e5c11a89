"""The metrics of each interval over many simulated days, with 95% intervals from the spread between the days."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from optimiser.arrays import Floats
from optimiser.errors import LimitError
from optimiser.models.cluster.fields.layout import layout_of
from optimiser.models.cluster.methods.simulation import measures_of
from optimiser.models.cluster.transient.schedule.day import Day, Fleets, Measures, Stages
from optimiser.models.estimation import statistics
from optimiser.models.estimation.measures import percentile_of
from optimiser.models.estimation.periods import play
from optimiser.models.estimation.statistics import Estimate
from optimiser.models.evaluation import DEFAULT_PRECISION, Request
from optimiser.models.metrics import Metric
from optimiser.simulation.run import Script
from optimiser.simulation.tables import Records

MOST_JOBS_A_DAY = 5_000_000
FEWEST_DAYS = 10
_USUAL_JOBS = 2_000_000
_USUAL_STAGES = 20_000
_USUAL_DAYS = 1000
_MOST_KEPT = 50_000_000


@dataclass(frozen=True)
class Sampling:
    days: int
    seed: int
    arrivals: Callable[[np.random.Generator], Records] | None = None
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
        self._metrics, self._count = metrics, len(day.starts)
        self.settled = not fleets.falls_behind(day, servers)
        stages = _repeated(day.stages) if day.period and self.settled else day.stages
        layout = layout_of(fleets.model, fleets.largest(servers))
        layout = replace(
            layout, stations=[replace(layout.stations[0], shift_end="hand-over" if day.hand_over else "finish")]
        )
        self._measures = measures_of(fleets.model, layout.with_source(rate=1.0), metrics)
        script, edges = _script(fleets, stages, servers, is_logged=sampling.arrivals is not None)
        totals, self._backlogs = [], np.zeros(self._count)
        self._delays: dict[str, list[list[Floats]]] = {delay: [] for delay in self._measures.percentiles}
        for seed in np.random.SeedSequence(sampling.seed).spawn(sampling.days):
            arrivals = sampling.arrivals(np.random.default_rng(seed)) if sampling.arrivals else None
            played = play(self._measures, script, edges, seed, arrivals)
            totals.append(played.totals[stages.of_interval])
            self._backlogs += played.backlogs[stages.of_interval] / sampling.days
            for delay, days in self._delays.items():
                days.append([played.delays[delay][at].astype(np.float32) for at in stages.of_interval])
        self._ratios = self._measures.ratios(np.array(totals))
        """Each total has a row for each day and a column for each interval."""

    def changed(self, servers: Sequence[int], *, onward: bool = True) -> tuple["SimulatedCourse", range]:
        return self._again(servers), range(self._count)

    def interval(self, place: int) -> Measures:
        return self._over(slice(place, place + 1))

    def whole(self) -> Measures:
        return self._over(slice(None))

    def _over(self, places: slice) -> Measures:
        found = {metric.name: self._estimate(metric, places) for metric in self._metrics}
        values = {name: each.value for name, each in found.items() if each}
        intervals = {name: (each.low, each.high) for name, each in found.items() if each}
        return Measures(values, intervals, float(self._backlogs[places][-1]))

    def _estimate(self, metric: Metric, places: slice) -> Estimate | None:
        """None if it is a mean over jobs, and none came."""
        if metric.form == "percentile":
            return _percentile([np.concatenate(day[places]) for day in self._delays[metric.delay]], metric.argument)
        tops, bottoms = (each[:, places].sum(axis=1) for each in self._ratios[metric.name])
        if not bottoms.any():
            return None
        value, low, high = statistics.ratio(tops, bottoms)
        return Estimate(value, low, min(high, metric.span[1]))


def _script(fleets: Fleets, stages: Stages, servers: Sequence[int], *, is_logged: bool) -> tuple[Script, Floats]:
    """Also the edges of the stages. After the last, its servers stay until the queue is empty: one, if it had none."""
    model, edges = fleets.model, np.append(stages.starts, stages.starts[-1] + stages.lengths[-1])
    on_duty = np.array([fleets.usable(count) for count in servers])[stages.owners]
    on_duty = np.append(on_duty, max(1, on_duty[-1]))
    loads = np.append(np.ones(len(stages.rates)) if is_logged else stages.rates, 0.0)
    places = on_duty * model.slots + (math.inf if model.waiting_room is None else model.waiting_room)
    return Script(edges, on_duty, loads, np.append(stages.paces, stages.paces[-1]), places), edges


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


def _percentile(days: Sequence[Floats], share: float) -> Estimate | None:
    """Woodruff's interval: that of the share of jobs within the percentile, read back through the distribution."""
    pooled = np.concatenate(days)
    if not len(pooled):
        return None
    value = percentile_of(pooled, share)
    inside = np.array([np.count_nonzero(day <= value) for day in days], dtype=float)
    seen, low, high = statistics.ratio(inside, np.array([len(day) for day in days], dtype=float))
    return Estimate(value, percentile_of(pooled, share - (high - seen)), percentile_of(pooled, share + (seen - low)))
