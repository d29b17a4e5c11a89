"""Runs any model's event loop: replications, warm-up, stopping and the verdict on convergence.

All replications advance to the same simulated time, which grows by half in each round. The tallies of each round
are kept apart so that the first tenth of the run can be dropped as warm-up, however long the run turns out to be.
Nothing depends on the wall clock, so a seed fixes the result.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from optimiser.arrays import Floats
from optimiser.models.estimation import statistics
from optimiser.models.estimation.run_length import MIN_FAILURES, RELAXATION_TIMES, REPLICATIONS, trusted_length
from optimiser.models.estimation.statistics import Estimate
from optimiser.models.evaluation import UNASKED_EVENTS, Evaluation, Request
from optimiser.models.metrics import MEANS, Interval, Metric
from optimiser.notices import Notice
from optimiser.simulation import histogram
from optimiser.simulation.records import Tallies

_MIN_EVENTS = 200_000
_GROWTH = 1.5
_WARM_UP = 0.1
_EPISODE = 2.0  # relaxation times, for which a rare bad episode makes every job late
_MET, _MISSED = "every requirement was plainly met by then", "a requirement was plainly missed by then"
_CLOSE = "that was as close as the decision needed"
_CLOSE_ENOUGH, _LONG_RUN = 3, 10_000_000
"""A delay that is still noisy after so many events is also one that a server moves by far more than its noise. So a
search with no budget then settles for this multiple of its precision.
"""
_MANY_LOOKS = 1.5
"""Looking after every round gives chance many tries, so a run stops early only on intervals this much wider. That is
3.5 standard errors, which ten looks pass by chance less than once in a hundred runs.
"""
_GROWING = "simulation.growing"
_RUNAWAY = 1.25
"""A queue that grows steadily is half as long again in the last round as on average. One that has settled is not."""
_CHUNK = 1_000_000  # events between chances for Ctrl-C and progress


class Replication(Protocol):
    def advance(self, until: float, most: int, tallies: Tallies) -> int:
        """Carry on to simulated time `until`, or for `most` events if that is sooner. Return the events run."""


@dataclass(frozen=True)
class Simulator:
    """All that a model adds to the shared code."""

    start: Callable[[np.random.SeedSequence], Replication]
    sums: int
    """How many running totals the event loop keeps."""
    ratios: Mapping[str, tuple[int, int]] | Callable[[Floats], Mapping[str, tuple[Floats, Floats]]]
    """Each mean metric as the positions of its numerator and denominator among those totals. Or a function that works
    both out from the totals, which have a row for each replication.
    """
    delays: Mapping[str, float]
    """The rows of the histogram, in order, each with a typical value. "wait" and "response" serve percentiles."""
    event_rate: float
    """Roughly how many events happen in a unit of simulated time."""
    relaxation_time: float = 0.0
    """The slowest time scale, such as the longest repair. A trusted run spans many of them; 0 means no warm-up."""
    failure_rate: float = 0.0
    """Failures (or whichever rare events drive the result) in a unit of simulated time."""
    failures: int | None = None
    """The position of the total that counts them."""
    percentiles: Mapping[str, tuple[str, float]] = field(default_factory=dict)
    """Plain metrics that are a percentile of a delay: its row's name and the share."""
    stratified: bool = False
    """Whether a replication spreads its draws evenly, so that a percentile's error can be less than binomial."""
    headline: tuple[str, ...] = ("mean_jobs", "mean_response")
    """What must reach the precision when the request names nothing that is simulated."""
    rare_events: str = "failures"
    """What warnings call the events that `failures` counts."""
    least_time: float = 0.0
    """For which each replication has to run, whatever its time scales."""
    episode: float = 0.0
    """How long a bad episode lasts, in which every job may be late or lost. By default, two relaxation times."""
    in_an_episode: Mapping[str, float] | None = None
    """The value that a metric may have during one, if it is otherwise often 0. By default, 1 for a probability."""
    blind: float = 0.0
    """The share of the time that the replications leave out. Intervals allow for its being a bad episode."""


def simulate(simulator: Simulator, request: Request) -> Evaluation:
    """Run until the requested metrics are precise enough and trustworthy, or until the event budget is spent."""
    return simulate_with_totals(simulator, request)[0]


def simulate_with_totals(simulator: Simulator, request: Request) -> tuple[Evaluation, Floats]:
    """Also the sums of all the replications together, without their warm-up."""
    rate = REPLICATIONS * simulator.event_rate
    needed = max(simulator.least_time, trusted_length(simulator.relaxation_time, simulator.failure_rate))
    # No budget can make a run trustworthy when failures are too rare for it, so do not spend it trying.
    affordable = needed * rate <= request.max_events
    first_look = min(max(_MIN_EVENTS / rate, needed if affordable else 0.0), request.max_events / rate)
    run = _Run(simulator, request, episode=simulator.episode or _EPISODE * simulator.relaxation_time * affordable)
    share = _WARM_UP if simulator.relaxation_time else 1.0
    while share < 1:  # in rounds, so that later warm-ups can be dropped without the whole first look
        run.extend(share * first_look)
        share *= _GROWTH
    run.extend(first_look)
    decided = None
    while True:
        estimates = run.estimates()
        distrust = run.distrust()
        is_precise = run.width <= request.precision and not (distrust and affordable)
        if is_precise and not (request.sufficient and run.finer_width > request.precision):
            break
        decided = _verdict(run, estimates, distrust)
        growth = min(_GROWTH, request.max_events / max(run.events, 1))
        if decided or growth < 1.02 or run.cut_short or run.is_out_of_reach():
            break
        run.extend(run.time * growth)
    decided = None if is_precise else decided
    warnings = [distrust] if distrust else []
    if run.width > request.precision and not decided:
        warnings.append(run.imprecision())
    early = f"The simulation stopped after {run.events:,} events, since {decided}."
    found = Evaluation(
        "simulation",
        "simulated",
        {name: estimate.value for name, estimate in estimates.items()},
        intervals={name: (estimate.low, estimate.high) for name, estimate in estimates.items()},
        error=run.width,
        converged=not warnings and decided != _MISSED,
        warnings=tuple(warnings),
        notes=(Notice("simulation.stopped-early", early),) if decided else (),
        details={"events": run.events, "failures": run.failures, "trusted": not distrust, "seed": request.seed},
    )
    return found, run.totals()[0].sum(axis=0)


def _verdict(run: "_Run", estimates: Mapping[str, Estimate], distrust: Notice | None) -> str | None:
    """Whether the intervals already show how the requirements come out."""
    request = run.request
    widened: dict[str, Interval] = {
        name: (max(0.0, value - _MANY_LOOKS * (value - low)), value + _MANY_LOOKS * (high - value))
        if math.isfinite(value)
        else (low, high)
        for name, (value, low, high) in estimates.items()
    }
    if distrust and distrust.code == _GROWING:  # every delay can only get worse than it looks
        delays = [metric for metric in request.metrics if metric.delay or metric.name.endswith(MEANS)]
        widened = {
            each.name: (widened[each.name][0], math.inf) if each.higher_is_worse else (0.0, widened[each.name][1])
            for each in delays
            if each.name in widened
        }
    elif distrust:
        return None
    if request.hopeless and request.hopeless(widened):
        return _MISSED
    if distrust or not request.sufficient:
        return None
    if request.sufficient(widened):
        return _MET
    may_settle = run.events >= _LONG_RUN and not request.has_budget
    return _CLOSE if may_settle and run.finer_width <= _CLOSE_ENOUGH * request.precision else None


class _Run:
    def __init__(self, simulator: Simulator, request: Request, episode: float) -> None:
        """Intervals allow for a bad `episode` of this length that the run happened not to meet."""
        self.simulator, self.request, self.episode = simulator, request, episode
        self.replications = [simulator.start(seed) for seed in np.random.SeedSequence(request.seed).spawn(REPLICATIONS)]
        self.rows = {name: row for row, name in enumerate(simulator.delays)}
        ratios = self._ratios(np.zeros((REPLICATIONS, simulator.sums)))
        self.tails = [metric for metric in request.metrics if metric.delay in self.rows and metric.name not in ratios]
        self.times = sorted({metric.argument for metric in self.tails if metric.form == "within"})
        marks = [[scale, *(time * histogram.ROUNDING for time in self.times)] for scale in simulator.delays.values()]
        self.marks = np.array(marks).reshape(len(marks), 1 + len(self.times))
        simulated = {*ratios, *simulator.percentiles, *(metric.name for metric in self.tails)}
        self.watched = [metric.name for metric in request.metrics if metric.name in simulated] or simulator.headline
        self.rounds: list[tuple[float, Floats, Floats]] = []
        self.time, self.events, self.failures = 0.0, 0, 0
        self.width, self.widest = math.inf, ""
        self.finer_width = math.inf
        """With each service level measured against the jobs that miss it. At 99%, ±1% of the level decides nothing."""
        self.cut_short = False

    def extend(self, until: float) -> None:
        sums = np.zeros((REPLICATIONS, self.simulator.sums))
        counts = np.zeros((REPLICATIONS, len(self.rows), histogram.WIDTH + len(self.times)))
        for index, replication in enumerate(self.replications):
            # The event rate is only an estimate, so each replication also has a hard allowance.
            allowance = 2 * self.request.max_events // REPLICATIONS
            while allowance > 0:
                most = min(_CHUNK, allowance)
                done = replication.advance(until, most, Tallies(sums[index], counts[index], self.marks))
                self.events += done
                allowance -= done
                if self.request.progress:
                    self.request.progress(self.events, self.request.max_events, self.width)
                if done < most:
                    break
            self.cut_short |= allowance <= 0
        self.rounds.append((self.time, sums, counts))
        self.time = until
        if self.simulator.relaxation_time:
            self.rounds = [kept for kept in self.rounds if kept[0] >= _WARM_UP * until * (1 - 1e-9)]
        else:
            self.rounds = [(0.0, *self.totals())]

    def totals(self) -> tuple[Floats, Floats]:
        _, sums, counts = zip(*self.rounds, strict=True)
        return np.sum(sums, axis=0), np.sum(counts, axis=0)

    def _ratios(self, sums: Floats) -> Mapping[str, tuple[Floats, Floats]]:
        ratios = self.simulator.ratios
        if callable(ratios):
            return ratios(sums)
        return {name: (sums[:, top], sums[:, bottom]) for name, (top, bottom) in ratios.items()}

    def estimates(self) -> dict[str, Estimate]:
        simulator, (sums, counts) = self.simulator, self.totals()
        episode = simulator.blind + self.episode / (REPLICATIONS * (self.time - self.rounds[0][0]))
        levels = {metric.name for metric in self.request.metrics if metric.form == "within"}
        found = {}
        for name, (tops, bottoms) in self._ratios(sums).items():
            if name in levels:
                found[name] = statistics.service_level(tops, bottoms, episode)
            elif simulator.in_an_episode is None:
                found[name] = statistics.ratio(tops, bottoms, episode, worst=float(name.endswith("probability")))
            else:
                found[name] = statistics.ratio(tops, bottoms, episode, worst=simulator.in_an_episode.get(name, 0.0))
        for name, (delay, share) in simulator.percentiles.items():
            row, scale = counts[:, self.rows[delay]], simulator.delays[delay]
            found[name] = statistics.percentile(row, share, scale, simulator.stratified, episode)
        for metric in self.tails:
            found[metric.name] = self._tail(metric, counts[:, self.rows[metric.delay]], episode)
        if simulator.failures is not None:
            self.failures = int(sums[:, simulator.failures].sum())
        self.widest = max(self.watched, key=lambda name: found[name].relative_half_width)
        self.width = found[self.widest].relative_half_width
        missed = [
            Estimate(1 - found[name].value, 1 - found[name].high, 1 - found[name].low) for name in levels & found.keys()
        ]
        self.finer_width = max([self.width, *(each.relative_half_width for each in missed)])
        return found

    def _tail(self, metric: Metric, counts: Floats, episode: float) -> Estimate:
        if metric.form == "percentile":
            return statistics.percentile(counts, metric.argument, self.simulator.delays[metric.delay], episode=episode)
        within = counts[:, histogram.WIDTH + self.times.index(metric.argument)]
        return statistics.service_level(within, counts[:, : histogram.WIDTH].sum(axis=1), episode)

    def is_out_of_reach(self) -> bool:
        """Whether a run that was given no budget has had its few seconds, and could never reach its precision."""
        at_the_end = self.width * math.sqrt(self.events / self.request.max_events)
        return not self.request.has_budget and self.events > UNASKED_EVENTS and at_the_end > self.request.precision

    def distrust(self) -> Notice | None:
        """Why the intervals cannot be trusted, however narrow they are."""
        simulator = self.simulator
        if simulator.failure_rate and self.failures < MIN_FAILURES:
            return Notice(
                "simulation.too-few-failures",
                f"The simulation saw too few {simulator.rare_events} to be trusted ({self.failures:,}; it needs "
                f"{MIN_FAILURES:,}), so its values and intervals may miss their effect. Use an analytic method, or "
                "raise max_events.",
            )
        if self._is_growing():
            return Notice(_GROWING, "The simulated queue was still growing when the run ended, so it may never settle.")
        needed = max(simulator.least_time, RELAXATION_TIMES * simulator.relaxation_time)
        if self.cut_short or self.time < needed * (1 - 1e-9):
            return Notice(
                "simulation.too-short",
                "The simulation has not converged: the run is too short for the system to settle, so it cannot be "
                "trusted. Use an analytic method, or raise max_events.",
            )
        return None

    def _is_growing(self) -> bool:
        last, whole = (self._ratios(sums).get("mean_jobs") for sums in (self.rounds[-1][1], self.totals()[0]))
        return bool(last and whole and statistics.ratio(*last).low > _RUNAWAY * statistics.ratio(*whole).value)

    def imprecision(self) -> Notice:
        reached = f"known to ±{self.width:.1%}" if self.width < 1 else "known only roughly"
        return Notice(
            "simulation.not-converged",
            f"The simulation has not converged: after {self.events:,} events {self.widest} is {reached}, "
            f"not to ±{100 * self.request.precision:g}%. Raise max_events, or read its interval.",
        )
